import { httpUrl, integer, list, text, toggle } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';

const apiKeyList = {
  secret: true,
  valid: (entry: string): boolean => /^[\w.-]{1,64}:[\x21-\x7e]{16,}$/.test(entry),
  expected: 'name:secret, with a secret of 16 or more ASCII characters',
};

function isOrigin(entry: string): boolean {
  if (!URL.canParse(entry)) return entry === '*';
  const { host, pathname, search } = new URL(entry);
  return host !== '' && !host.includes('*') && pathname.length <= 1 && search === '';
}

export const authSettings = {
  jwtSecret: text({
    secret: true,
    // Anyone who knows a public key could sign with it as a shared secret.
    valid: (secret) => !secret.includes('-----BEGIN'),
    expected: 'a shared secret, neither empty nor a PEM key (public keys go through --jwks-url)',
    description: 'Accepts JWTs signed with this shared secret.',
  }),
  jwksUrl: httpUrl({ description: 'Accepts JWTs signed by a key from this JWKS.' }),
  jwtIssuer: text({ description: 'The "iss" that a JWT must have.' }),
  jwtAudience: text({ description: 'The "aud" that a JWT must have.' }),
  jwtAlgorithms: list({ description: 'The algorithms accepted, if not all that the secret or JWKS can verify.' }),
  apiKeys: list({ ...apiKeyList, description: 'Keys for backends, each name:secret. A key may act for any owner.' }),
  operatorApiKeys: list({ ...apiKeyList, description: 'API keys that also grant operator access.' }),
  insecureNoAuth: toggle({ description: 'Lets anyone in as an operator, if no other auth is set.' }),
  corsOrigins: list({
    valid: isOrigin,
    expected: '* or an exact origin such as https://app.example.com',
    description: 'The origins whose pages may call the API and open WebSockets.',
  }),
  allowedHosts: list({ description: 'The Host names that dev and /mcp answer to, besides loopback.' }),
  rateLimit: integer({
    description: 'Requests a second per owner; 0 is no limit. 1000 with auth, otherwise no limit.',
  }),
};

export type AuthSettings = SettingValues<typeof authSettings>;

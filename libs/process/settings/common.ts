import { choice, duration, integer, port, text } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';

function isNatsUrl(url: string): boolean {
  const whole = url.includes('://') ? url : `nats://${url}`;
  return /^(nats|tls):\/\/[^/]/.test(whole) && URL.canParse(whole);
}

export const logSettings = {
  logLevel: choice(['trace', 'debug', 'info', 'warn', 'error', 'silent'], {
    default: 'info',
    placeholder: 'level',
    description: 'The least severe level that is logged: trace, debug, info, warn, error or silent.',
  }),
};

/** How to reach the broker, and where in it an installation lives. */
export const connectionSettings = {
  natsUrl: text({
    default: 'nats://127.0.0.1:4222',
    placeholder: 'urls',
    secret: true,
    valid: (urls) => urls.split(',').every((url) => isNatsUrl(url.trim())),
    expected: 'one or more nats:// or tls:// URLs separated by commas',
    description: 'NATS servers, separated by commas. A URL may carry user:password@ or token@.',
  }),
  natsCreds: text({ placeholder: 'file', description: 'A NATS credentials (.creds) file.' }),
  natsTlsCa: text({
    placeholder: 'file',
    description: "The PEM certificate authority that signed the broker's certificate.",
  }),
  natsTlsCert: text({ placeholder: 'file', description: 'A PEM client certificate, for a broker that asks for one.' }),
  natsTlsKey: text({ placeholder: 'file', description: 'The PEM key of the client certificate.' }),
  natsDomain: text({
    placeholder: 'name',
    valid: (name) => /^[^\s.*>\p{Cc}]{1,255}$/u.test(name),
    expected: 'a name without spaces, dots, * or >',
    description: 'The JetStream domain that holds the data, if it is reached through a leaf node.',
  }),
  namespace: text({
    default: 'taskreel',
    placeholder: 'name',
    valid: (name) => /^[A-Za-z0-9][A-Za-z0-9-]{0,47}$/.test(name),
    expected: 'up to 48 ASCII letters, digits and hyphens',
    description: 'Begins the name of every stream and subject, so that installations can share a cluster.',
  }),
};

export const commonSettings = {
  ...connectionSettings,
  replicas: integer({ default: 1, min: 1, max: 5, description: 'Copies of each stream. Use 3 on a cluster.' }),
  ...logSettings,
  healthPort: port({ description: 'Serves /health, /ready and /metrics on a port of their own. Off unless set.' }),
  healthHost: text({ default: '127.0.0.1', placeholder: 'address', description: 'The address of the health port.' }),
  graceMs: duration({
    default: '10s',
    max: '1d',
    description: 'How long work in progress may go on after SIGTERM before it is handed over.',
  }),
};

export type CommonSettings = SettingValues<typeof commonSettings>;

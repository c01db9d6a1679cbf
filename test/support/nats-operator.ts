import { nkeys } from '@nats-io/transport-node';
import { tempFolder } from './temp-folder.js';

type Keys = ReturnType<typeof nkeys.createUser>;

function natsJwt(issuer: Keys, subject: Keys, nats: object) {
  const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
  const parts = [{ typ: 'JWT', alg: 'ed25519-nkey' }, claims];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

/** A folder with the `nats.conf` of a server in operator mode, and its one user's `user.creds` as Windows saves it. */
export function operatorFolder(jetStreamLimits: object) {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, imports: -1, ...jetStreamLimits };
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\r\n${text}\r\n------END ${name}------\r\n\r\n`;
  return tempFolder({
    'user.creds':
      block('NATS USER JWT', natsJwt(account, user, { type: 'user', ...unlimited })) +
      block('USER NKEY SEED', Buffer.from(user.getSeed()).toString()),
    'nats.conf': `
      operator: "${natsJwt(operator, operator, { type: 'operator' })}"
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload {
        ${system.getPublicKey()}: "${natsJwt(operator, system, { type: 'account' })}"
        ${account.getPublicKey()}: "${natsJwt(operator, account, { type: 'account', limits })}"
      }`,
  });
}

import { readFileSync } from 'node:fs';
import {
  AuthorizationError,
  connect,
  credsAuthenticator,
  type Authenticator,
  type NatsConnection,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import type { Logger } from '../../process/logger.js';
import { SettingError, type SettingValues } from '../../process/setting.js';
import type { connectionSettings } from '../../process/settings/common.js';
import { markedEncoding } from '../../process/text-encoding.js';
import { pause } from '../retrying.js';

export type ConnectionSettings = SettingValues<typeof connectionSettings>;

const RETRY_MS = 250;
const EXTRA_DIALS = 10;

function readSettingFile(flag: string, path: string | undefined): string | undefined {
  try {
    if (path === undefined) return undefined;
    const bytes = readFileSync(path);
    return new TextDecoder(markedEncoding(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (error) {
    throw new SettingError(`${flag} names ${path}, which cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
}

function authenticatorFor(creds: string): Authenticator {
  const authenticator = credsAuthenticator(Buffer.from(creds));
  try {
    // It parses the file only when it is called, and then the fault would pass for an unreachable server.
    authenticator('nonce');
  } catch {
    throw new SettingError('--nats-creds must name a NATS credentials file in UTF-8, with a user JWT and a seed.');
  }
  return authenticator;
}

function connectionOptions(settings: ConnectionSettings): NodeConnectionOptions & { servers: string[] } {
  const urls = settings.natsUrl
    .split(',')
    .map((url) => new URL(url.includes('://') ? url.trim() : `nats://${url.trim()}`));
  const login = urls.find((url) => url.username);
  const user = login && decodeURIComponent(login.username);
  const creds = readSettingFile('--nats-creds', settings.natsCreds);
  const ca = readSettingFile('--nats-tls-ca', settings.natsTlsCa);
  const cert = readSettingFile('--nats-tls-cert', settings.natsTlsCert);
  const key = readSettingFile('--nats-tls-key', settings.natsTlsKey);
  const secure = ca ?? cert ?? urls.some((url) => url.protocol === 'tls:');
  return {
    servers: urls.map((url) => `${url.hostname}:${url.port || 4222}`),
    ...(login?.password ? { user, pass: decodeURIComponent(login.password) } : user && { token: user }),
    ...(creds && { authenticator: authenticatorFor(creds) }),
    ...(secure && { tls: { ...(ca && { ca }), ...(cert && { cert }), ...(key && { key }) } }),
    name: `taskreel ${settings.namespace}`,
    maxReconnectAttempts: -1,
    reconnectTimeWait: RETRY_MS,
    ignoreAuthErrorAbort: true,
    // A frozen or cut-off server is left after about six seconds.
    pingInterval: 2000,
    maxPingOut: 2,
    timeout: 3000,
  };
}

/**
 * A node of a cluster names the others before it refuses a client, as for a wrong password. The client then goes from
 * one to the next for ever, with no pause and no error, so its dials are counted.
 */
async function firstConnect(options: NodeConnectionOptions & { servers: string[] }): Promise<NatsConnection> {
  let dialsLeft = options.servers.length + EXTRA_DIALS;
  const reconnectToServer: NodeConnectionOptions['reconnectToServer'] = (pool) => {
    // Left to itself, the client's first reconnect goes to the server that it has just lost, and waits for it.
    if (dialsLeft === Infinity) return [...pool].sort((a, b) => a.lastConnect - b.lastConnect)[0] ?? null;
    if (--dialsLeft < 0) throw new Error('every server refuses the connection');
    return null;
  };
  try {
    const connection = await connect({ ...options, reconnectToServer });
    dialsLeft = Infinity;
    return connection;
  } catch (error) {
    // With only the given servers to try, this fails with their reason.
    if (dialsLeft < 0) await (await connect({ ...options, ignoreClusterUpdates: true })).close();
    throw error;
  }
}

/**
 * Waits for a server for ever, and says so once.
 * @internal Left out of the published types, since NATS's own do not resolve under `moduleResolution: node10`.
 */
export async function connectToNats(
  settings: ConnectionSettings,
  logger: Logger,
  signal?: AbortSignal,
): Promise<NatsConnection> {
  const options = connectionOptions(settings);
  const where = options.servers.join(', ');
  for (let told = false; ; told = true) {
    signal?.throwIfAborted();
    try {
      return await firstConnect(options);
    } catch (error) {
      if (error instanceof AuthorizationError) {
        throw new SettingError(`NATS at ${where} refused the credentials in --nats-url or --nats-creds.`);
      }
      const cause = (error as Error).message || 'connection refused';
      if (!told) logger.warn(`Cannot reach NATS at ${where} (${cause}); waiting for it.`);
      await pause(RETRY_MS);
    }
  }
}

/**
 * One try at any of `servers`, for a connection that does not come back once it is lost.
 * @internal Left out of the published types, as above.
 */
export async function connectOnce(settings: ConnectionSettings, servers: string[]): Promise<NatsConnection> {
  return connect({ ...connectionOptions(settings), servers, reconnect: false, ignoreClusterUpdates: true });
}

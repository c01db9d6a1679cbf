import type { NatsConnection } from '@nats-io/transport-node';
import { apiPrefix } from './api.js';
import { connectOnce, type ConnectionSettings } from './connection.js';
import { isOwnStream } from './requirements.js';

const CHECK_MS = 1500;
const ANSWER_MS = 1500;
const LONGEST_MS = 30_000;

interface Reply {
  error?: object;
  streams?: string[] | null;
  cluster?: { leader?: string };
}

/** Does not keep the process alive. */
const idle = (ms: number): Promise<undefined> => new Promise((resolve) => setTimeout(resolve, ms, undefined).unref());

/**
 * Moves a connection off a server that has lost its routes to the others. Such a server still answers pings, so the
 * client would stay with it, and reach no leader, for as long as the cut lasts. An election looks the same from here,
 * so the connection moves only once another server is seen to do better. Resolves when the connection is closed.
 * @internal Left out of the published types, since NATS's own do not resolve under `moduleResolution: node10`.
 */
export async function leaveCutOffServers(
  connection: NatsConnection,
  settings: ConnectionSettings,
  warn: (message: string) => void,
): Promise<void> {
  async function ask(through: NatsConnection, call: string): Promise<Reply | undefined> {
    try {
      const answer = through.request(apiPrefix(settings.natsDomain) + call, '', { timeout: LONGEST_MS });
      // The time counts from when the server has read the request, so that a busy connection does not pass for cut off.
      const reply = (await Promise.race([answer, through.flush().then(() => idle(ANSWER_MS))]))?.json<Reply>();
      return reply?.error ? undefined : reply;
    } catch {
      return undefined;
    }
  }

  async function streamsThrough(through: NatsConnection): Promise<string[] | undefined> {
    const reply = await ask(through, 'STREAM.NAMES');
    return reply && (reply.streams ?? []).filter((name) => isOwnStream(settings.namespace, name));
  }

  const reaches = async (through: NatsConnection, stream: string): Promise<boolean> =>
    Boolean((await ask(through, `STREAM.INFO.${stream}`))?.cluster?.leader);

  async function reachesAll(through: NatsConnection): Promise<boolean> {
    const streams = await streamsThrough(through);
    return streams !== undefined && (await Promise.all(streams.map((name) => reaches(through, name)))).every(Boolean);
  }

  async function anotherDoesBetter(server: string): Promise<boolean> {
    const known = connection.getServers().map(({ listen }) => listen);
    const trial = await connectOnce(settings, known).catch(() => undefined);
    if (!trial) return false;
    const isWell = trial.info?.server_id !== server && (await reachesAll(trial));
    await trial.close();
    return isWell && !(await reachesAll(connection));
  }

  // While all is well, each check asks one stream's leader, in turn.
  let unasked: string[] = [];
  let doubted = false;
  for (await idle(CHECK_MS); !connection.isClosed(); await idle(doubted ? CHECK_MS / 3 : CHECK_MS)) {
    const server = connection.info;
    if (!server?.cluster) continue;
    const next = unasked.pop();
    if (doubted) doubted = !(await reachesAll(connection));
    else if (next !== undefined) doubted = !(await reaches(connection, next));
    else {
      const streams = await streamsThrough(connection);
      [unasked, doubted] = [streams ?? [], streams === undefined];
    }
    if (!doubted || !(await anotherDoesBetter(server.server_id))) continue;
    if (connection.info?.server_id !== server.server_id) continue;
    warn(`The NATS server ${server.server_name} cannot reach the leaders that another server can; leaving it.`);
    await connection.reconnect().catch(() => undefined);
  }
}

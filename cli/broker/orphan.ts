import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';

interface BrokerIdentity {
  pid: number | undefined;
  port: number;
  serverId: string;
}

const identityFile = (folder: string): string => join(folder, 'broker.json');

export function recordBroker(folder: string, identity: BrokerIdentity): Promise<void> {
  return writeFile(identityFile(folder), JSON.stringify(identity));
}

/**
 * For when the watchdog was killed too, or has not acted yet. The recorded process id is trusted only if the
 * recorded port still greets with the recorded server id.
 */
export async function killOrphan(folder: string): Promise<void> {
  const recorded = await readFile(identityFile(folder), 'utf8')
    .then((text) => JSON.parse(text) as BrokerIdentity)
    .catch(() => undefined);
  if (!recorded?.pid || !recorded.serverId) return;

  const socket = connect(recorded.port, '127.0.0.1');
  const signal = AbortSignal.timeout(2000);
  try {
    const greeting = String(await once(socket, 'data', { signal }));
    if (!greeting.includes(`"server_id":"${recorded.serverId}"`)) return;
    process.kill(recorded.pid, 'SIGKILL');
    await once(socket, 'close', { signal });
  } catch {
    // Nothing of ours is there any more.
  } finally {
    socket.destroy();
  }
}

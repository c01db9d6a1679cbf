import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';

const WATCHDOG = `process.stdin.on('close', () => process.kill(Number(process.argv[1]), 'SIGKILL')).resume()`;

/** Kills the broker when this process dies, even by `kill -9`: the watchdog sees its standard input close. */
export function killWithThisProcess(broker: ChildProcess): void {
  const watchdog = spawn(process.execPath, ['-e', WATCHDOG, String(broker.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '' },
    detached: true,
    windowsHide: true,
  });
  broker.once('exit', () => watchdog.kill('SIGKILL'));
}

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

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { CommandError, codeOf, messageOf } from '../command-error.js';

export interface FolderLock {
  folder: string;
  release(): Promise<void>;
}

function socketName(folder: string): string {
  const name = `taskreel-${createHash('sha256').update(folder).digest('hex').slice(0, 32)}`;
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : `/tmp/${name}.sock`;
}

async function bind(name: string): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).listen(name);
  try {
    await once(server, 'listening');
    return server.unref();
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

/** On macOS the socket is a file, which a killed process leaves behind. It is stale if nothing answers on it. */
async function removeIfStale(name: string): Promise<void> {
  if (!name.startsWith('/')) return;
  const socket = connect(name);
  await once(socket, 'connect').then(
    () => socket.destroy(),
    () => rm(name, { force: true }),
  );
}

/** The data holds users' messages, so keep it out of git. A folder that was there already may hold other things. */
async function createFolder(path: string): Promise<void> {
  if (await mkdir(path, { recursive: true })) await writeFile(join(path, '.gitignore'), '*\n');
}

/**
 * nats-server does not lock its store, and two servers on one folder corrupt it. The lock is a listening socket,
 * because the system frees that when its holder dies, while a process id in a file can come to mean another process.
 */
export async function lockFolder(path: string): Promise<FolderLock> {
  await createFolder(path).catch((cause: unknown) => {
    throw new CommandError(
      `Cannot use ${path} as the data folder (${messageOf(cause)}); choose another with --data-dir.`,
    );
  });
  const folder = await realpath(path);
  const name = socketName(folder);
  await removeIfStale(name);
  const server = await bind(name);
  if (!server) {
    throw new CommandError(
      `The data folder ${folder} is in use by another Taskreel; stop that one or choose another folder with --data-dir.`,
    );
  }
  return { folder, release: () => new Promise((resolve) => server.close(() => resolve())) };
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
 * Kills a broker that an earlier run left on this folder, because its watchdog died too or has not acted yet. Process
 * ids are reused, so it first checks that the server on the recorded port is the recorded one.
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

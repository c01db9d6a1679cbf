import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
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

/** Where a socket is a file, it outlives a killed holder. */
async function removeIfStale(name: string): Promise<void> {
  if (!name.startsWith('/')) return;
  const socket = connect(name);
  await once(socket, 'connect').then(
    () => socket.destroy(),
    () => rm(name, { force: true }),
  );
}

/**
 * nats-server does not lock its store, and two servers on one folder corrupt it. The lock is a listening socket,
 * because the system frees that when its holder dies, while a process id in a file can come to mean another process.
 */
export async function lockFolder(path: string): Promise<FolderLock> {
  await mkdir(path, { recursive: true }).catch((cause: unknown) => {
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

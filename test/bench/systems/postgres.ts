import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../support/free-port.js';
import type { Setup } from './system.js';

const DEBIAN_FOLDER = '/usr/lib/postgresql';
const NOBODY = 65_534;

export function postgresProgram(name: string): string {
  if (!existsSync(DEBIAN_FOLDER)) return name;
  return join(DEBIAN_FOLDER, String(Math.max(...readdirSync(DEBIAN_FOLDER).map(Number))), 'bin', name);
}

/** Gives its port. The user `bench` needs no password. */
export async function startPostgres({ group, fsync }: Setup): Promise<string> {
  const port = String(await freePort());
  // PostgreSQL refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user) chownSync(group.folder, user.uid, user.gid);
  const data = join(group.folder, 'data');
  const options = { ...user, cwd: group.folder };
  execFileSync(
    postgresProgram('initdb'),
    ['-D', data, '-U', 'bench', '-A', 'trust', '--no-sync', '--locale=C', '-E', 'UTF8'],
    options,
  );
  const settings = [
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'shared_buffers=256MB',
    `synchronous_commit=${fsync ? 'on' : 'off'}`,
  ];
  group.start(
    'postgres',
    postgresProgram('postgres'),
    ['-D', data, '-p', port, ...settings.flatMap((setting) => ['-c', setting])],
    options,
  );
  await group.until(
    'PostgreSQL',
    async () => execFileSync(postgresProgram('pg_isready'), ['-h', '127.0.0.1', '-p', port]),
    100,
  );
  return port;
}

import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import type { Setup, StepSystem } from './system.js';

const DEBIAN_FOLDER = '/usr/lib/postgresql';
const NOBODY = 65_534;

export function postgresProgram(name: string): string {
  if (!existsSync(DEBIAN_FOLDER)) return name;
  return join(DEBIAN_FOLDER, String(Math.max(...readdirSync(DEBIAN_FOLDER).map(Number))), 'bin', name);
}

export async function startDbos({ group, fsync }: Setup): Promise<StepSystem> {
  const [port, http] = [String(await freePort()), new Http(await freePort())];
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
  group.start('service', process.execPath, [
    inBench('dist/dbos-service.js'),
    String(http.port),
    `postgresql://bench@127.0.0.1:${port}/postgres`,
  ]);
  const count = (from: number, steps: number): Promise<unknown> => http.json('/count', { from, steps });
  await group.until('a first task', () => count(0, 1), 100);
  return { count };
}

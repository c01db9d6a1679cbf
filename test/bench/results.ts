import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem } from 'node:os';
import { inBench, inProject } from './paths.js';
import { figure, median } from './statistics.js';
import { postgresProgram } from './systems/postgres.js';
import { TEMPORAL_VERSION } from './systems/temporal.js';
import type { Workload } from './workloads/workload.js';

export interface Result {
  workload: string;
  system: string;
  size: number;
  seconds: number;
  /** One value a round. */
  figures: Record<string, number[]>;
  cpuMicrosPerOperation: Record<string, number>;
  date: string;
  hardware: string;
  versions: Record<string, string>;
}

const FILE = inBench('results.json');

export const readResults = (): Result[] =>
  existsSync(FILE) ? (JSON.parse(readFileSync(FILE, 'utf8')) as Result[]) : [];

export function saveResult(result: Result): void {
  const key = ({ workload, system, size }: Result): string => `${workload} ${system} ${size}`;
  const others = readResults().filter((other) => key(other) !== key(result));
  writeFileSync(FILE, `${JSON.stringify([...others, result], null, 2)}\n`);
}

function versionOf(program: string): string {
  try {
    return /\d+(\.\d+)+/.exec(execFileSync(program, ['--version'], { encoding: 'utf8' }))?.[0] ?? 'unknown';
  } catch {
    return 'not installed';
  }
}

export function environment(natsServer: string): Pick<Result, 'date' | 'hardware' | 'versions'> {
  const packaged = (folder: string): string =>
    (JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')) as { version: string }).version;
  const peer = (name: string): string => packaged(inBench(`node_modules/${name}`));
  return {
    date: new Date().toISOString().slice(0, 10),
    hardware: `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release().split('-')[0]}`,
    versions: {
      Taskreel: packaged(inProject('.')),
      NATS: versionOf(natsServer),
      Node: process.versions.node,
      Restate: peer('@restatedev/restate-server'),
      Temporal: TEMPORAL_VERSION,
      DBOS: peer('@dbos-inc/dbos-sdk'),
      PostgreSQL: versionOf(postgresProgram('postgres')),
      'AI SDK': packaged(inProject('node_modules/ai')),
      'resumable-stream': peer('resumable-stream'),
      Redis: versionOf('redis-server'),
    },
  };
}

export const headline = (result: Result): [label: string, values: number[]] =>
  Object.entries(result.figures)[0] ?? ['', []];

/** How Taskreel stands to a peer. A ratio above 1 means that it is ahead. */
export function verdict({ better, overhead }: Workload, ours: Result, peer: Result): string {
  const [own, other] = [median(headline(ours)[1]), median(headline(peer)[1])];
  if (overhead) return `${figure(own - other)} ms added`;
  const ratio = better === 'higher' ? own / other : other / own;
  return `${figure(ratio)}×${ratio < 1 ? ', a loss' : ''}`;
}

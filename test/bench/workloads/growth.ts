import { strictEqual } from 'node:assert';
import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { timed } from '../statistics.js';
import { BROKER_VARIABLES, cliOf, type Taskreel } from '../systems/taskreel.js';
import { alone, parkOne, resume } from './parking.js';
import type { Load, Prepare, Sample, Workload } from './workload.js';

async function replay(system: Taskreel, { size }: Load): Promise<Sample> {
  const task = await system.create('stream', { tokens: size }, { wait: true });
  strictEqual(task.result, size);
  const ms = await timed(() => system.follow(task, size));
  return { figures: { ms, 'events/s': (size * 1000) / ms }, operations: size };
}

async function resumeLong(system: Taskreel, { size }: Load): Promise<Sample> {
  const task = await parkOne(system, { steps: size });
  return { figures: { ms: await timed(() => resume(system, task, size)) }, operations: size };
}

async function stepTime(system: Taskreel, { size }: Load): Promise<Sample> {
  const steps = Math.max(size, 200);
  const { result } = await system.create('timed-steps', { steps }, { wait: true });
  const { value, earlyMs, lateMs } = result as { value: number; earlyMs: number; lateMs: number };
  strictEqual(value, steps);
  return { figures: { 'ms at the 100th': earlyMs, 'ms at the last': lateMs }, operations: steps };
}

async function map(system: Taskreel, { size }: Load): Promise<Sample> {
  const ms = await timed(async () => {
    const { result } = await system.create('map', { items: size }, { wait: true });
    strictEqual(result, (size * (size + 1)) / 2);
  });
  return { figures: { ms }, operations: size };
}

const devStart: Prepare = async (setup) => {
  const { group } = setup;
  const round = async (): Promise<Sample> => {
    const http = new Http(await freePort());
    const ms = await timed(() => {
      group.start(
        'dev',
        process.execPath,
        [cliOf(setup), 'dev', `--port=${http.port}`, `--data-dir=data-${http.port}`],
        {
          env: BROKER_VARIABLES,
        },
      );
      return group.until(
        'dev',
        () => Promise.resolve(new RegExp(`is ready at \\S+:${http.port}`).test(group.logs())),
        10,
      );
    });
    await http.json('/ready');
    await group.end('dev', 'SIGKILL');
    return { figures: { ms }, operations: 1 };
  };
  await round();
  return round;
};

export const growthWorkloads: Workload[] = [
  {
    name: 'replay',
    title: 'Events replayed to an SSE client',
    operation: 'event',
    sizes: [10_000, 100_000],
    systems: alone(replay),
  },
  {
    name: 'resume',
    title: 'Steps in a parked task that resumes',
    operation: 'step',
    sizes: [1000, 10_000],
    systems: alone(resumeLong),
  },
  {
    name: 'step-time',
    title: 'Steps in one task, and the time of each',
    operation: 'step',
    sizes: [2000, 20_000],
    systems: alone(stepTime),
  },
  { name: 'map', title: 'Items in a map', operation: 'item', sizes: [1000, 10_000], systems: alone(map) },
  { name: 'dev', title: '`taskreel dev` until ready', operation: 'start', sizes: [1], systems: { taskreel: devStart } },
];

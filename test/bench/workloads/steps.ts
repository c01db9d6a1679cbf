import { strictEqual } from 'node:assert';
import { forSeconds, inFlight, percentile, timed } from '../statistics.js';
import { startDbos } from '../systems/dbos.js';
import { startRestate } from '../systems/restate.js';
import type { Setup, StepSystem } from '../systems/system.js';
import { Taskreel } from '../systems/taskreel.js';
import type { Load, Prepare, Sample, Workload } from './workload.js';

/** Node's compiler takes about this long to settle when several processes share the cores. */
export const WARM_UP_ROUNDS = 3;

export async function checkedCount(system: StepSystem, from: number, steps = 3): Promise<void> {
  strictEqual(await system.count(from, steps), from + steps);
}

export async function throughput(system: StepSystem, { size, seconds }: Omit<Load, 'scale'>): Promise<Sample> {
  const start = performance.now();
  const { length } = await inFlight(size, forSeconds(seconds), (index) => checkedCount(system, index));
  return { figures: { 'tasks/s': (length * 1000) / (performance.now() - start) }, operations: length };
}

async function latency(system: StepSystem, { seconds }: Load): Promise<Sample> {
  const times = await inFlight(1, forSeconds(seconds / 3), (index) => checkedCount(system, index));
  return { figures: { 'p50 ms': percentile(times, 50), 'p99 ms': percentile(times, 99) }, operations: times.length };
}

async function sequence(system: StepSystem, { size }: Load): Promise<Sample> {
  return { figures: { 'ms/step': (await timed(() => checkedCount(system, 0, size))) / size }, operations: size };
}

function onEach(measure: (system: StepSystem, load: Load) => Promise<Sample>, fsync = false): Workload['systems'] {
  const on =
    (start: (setup: Setup) => Promise<StepSystem>): Prepare =>
    async (setup, load) => {
      const system = await start({ ...setup, fsync });
      await inFlight(1, forSeconds(WARM_UP_ROUNDS * load.seconds), () => measure(system, load));
      return () => measure(system, load);
    };
  return { taskreel: on(Taskreel.start), restate: on(startRestate), dbos: on(startDbos) };
}

export const stepWorkloads: Workload[] = [
  {
    name: 'tasks-512',
    title: 'Three-step tasks, fsync, 512 in flight',
    operation: 'task',
    sizes: [512],
    better: 'higher',
    systems: onEach(throughput, true),
  },
  {
    name: 'tasks',
    title: 'Three-step tasks, 64 in flight',
    operation: 'task',
    sizes: [64],
    better: 'higher',
    systems: onEach(throughput),
  },
  {
    name: 'tasks-fsync',
    title: 'The same, fsync on every write',
    operation: 'task',
    sizes: [64],
    better: 'higher',
    systems: onEach(throughput, true),
  },
  {
    name: 'latency',
    title: 'One three-step task at a time',
    operation: 'task',
    sizes: [1],
    better: 'lower',
    systems: onEach(latency),
  },
  {
    name: 'steps',
    title: '1,000 sequential steps',
    operation: 'step',
    sizes: [1000],
    better: 'lower',
    systems: onEach(sequence),
  },
];

import { strictEqual } from 'node:assert';
import { forSeconds, inFlight, percentile, timed } from '../statistics.js';
import { startDbos } from '../systems/dbos.js';
import { startRestate } from '../systems/restate.js';
import type { Setup, StepSystem } from '../systems/system.js';
import { Taskreel } from '../systems/taskreel.js';
import { startTemporal } from '../systems/temporal.js';
import type { Load, Sample, Workload } from './workload.js';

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

/** Each system is warmed up with the measure itself. */
export function onEach<System>(
  starts: Record<string, (setup: Setup) => Promise<System>>,
  measure: (system: System, load: Load) => Promise<Sample>,
): Workload['systems'] {
  const systems: Workload['systems'] = {};
  for (const [name, start] of Object.entries(starts)) {
    systems[name] = async (setup, load) => {
      const system = await start(setup);
      await inFlight(1, forSeconds(WARM_UP_ROUNDS * load.seconds), () => measure(system, load));
      return () => measure(system, load);
    };
  }
  return systems;
}

type Starts = Record<string, (setup: Setup) => Promise<StepSystem>>;

const taskreel = Taskreel.start;
const single: Starts = { taskreel, restate: startRestate, dbos: startDbos };
const clusters: Starts = {
  taskreel: (setup) => taskreel({ ...setup, cluster: true }),
  restate: (setup) => startRestate({ ...setup, cluster: true }),
};
const withTemporal: Starts = {
  taskreel,
  temporal: (setup) => startTemporal(setup, 'usual'),
  'temporal-local': (setup) => startTemporal(setup, 'local'),
};

const rate = (name: string, title: string, width: number, starts: Starts): Workload => ({
  name,
  title,
  operation: 'task',
  sizes: [width],
  better: 'higher',
  systems: onEach(starts, throughput),
});

const oneAtATime = {
  title: 'One three-step task at a time',
  operation: 'task',
  sizes: [1],
  better: 'lower',
  systems: onEach(single, latency),
} satisfies Partial<Workload>;

export const stepWorkloads: Workload[] = [
  { ...rate('tasks-512', 'Three-step tasks, 512 in flight', 512, single), fsync: true },
  { ...rate('tasks-fsync', 'Three-step tasks, 64 in flight', 64, single), fsync: true },
  { ...rate('cluster', 'On three nodes each, 512 in flight', 512, clusters), fsync: true },
  { ...rate('temporal', 'Beside Temporal, 64 in flight', 64, withTemporal), fsync: true },
  { name: 'latency-fsync', ...oneAtATime, fsync: true },
  rate('tasks', 'Three-step tasks, 64 in flight', 64, single),
  { name: 'latency', ...oneAtATime },
  {
    name: 'steps',
    title: '1,000 sequential steps',
    operation: 'step',
    sizes: [1000],
    better: 'lower',
    systems: onEach(single, sequence),
  },
];

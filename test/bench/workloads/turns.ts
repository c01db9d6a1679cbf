import { setTimeout as sleep } from 'node:timers/promises';
import { forSeconds, inFlight, percentile } from '../statistics.js';
import { startAiSdk } from '../systems/ai-sdk.js';
import type { AgentSystem, Setup } from '../systems/system.js';
import { Taskreel } from '../systems/taskreel.js';
import { CALLS_PER_TURN, PAUSING, TOKENS_PER_CALL } from '../tokens.js';
import { onEach } from './steps.js';
import type { Load, Sample, Workload } from './workload.js';

/** Time for a turn to be added to its history, so that the next finds the system idle. */
const REST_MS = 15;
/** The code before a first token runs once a turn, and takes about this many to be compiled. */
const WARM_UP_TURNS = 1000;

async function startTaskreel(setup: Setup): Promise<AgentSystem> {
  const system = await Taskreel.start(setup);
  await setup.group.end('worker', 'SIGKILL');
  system.startWorker('worker', 'turn-tasks');
  await setup.group.until('a first turn', () => system.turn(PAUSING, 1), 100);
  return system;
}

const warmed = (start: (setup: Setup) => Promise<AgentSystem>) => async (setup: Setup) => {
  const system = await start(setup);
  await inFlight(
    64,
    (index) => index < WARM_UP_TURNS,
    () => system.turn(PAUSING, 1),
  );
  return system;
};

async function turnRate(system: AgentSystem, { size, seconds }: Load): Promise<Sample> {
  const start = performance.now();
  const { length } = await inFlight(size, forSeconds(seconds), () =>
    system.turn('Look it up.', CALLS_PER_TURN * TOKENS_PER_CALL),
  );
  return { figures: { 'turns/s': (length * 1000) / (performance.now() - start) }, operations: length };
}

async function firstToken(system: AgentSystem, { seconds }: Load): Promise<Sample> {
  const times: number[] = [];
  for (const more = forSeconds((seconds * 2) / 3); more(); await sleep(REST_MS)) {
    const start = performance.now();
    await system.turn(PAUSING, 1, () => times.push(performance.now() - start));
  }
  return { figures: { 'p50 ms': percentile(times, 50) }, operations: times.length };
}

const turns = {
  title: 'Agent turns, 64 in flight',
  operation: 'turn',
  sizes: [64],
  better: 'higher',
  systems: onEach({ taskreel: startTaskreel, 'ai-sdk': startAiSdk }, turnRate),
} satisfies Partial<Workload>;

const idle = {
  title: "An agent's first token, idle",
  operation: 'turn',
  sizes: [1],
  better: 'lower',
  overhead: true,
  systems: onEach({ taskreel: warmed(startTaskreel), 'ai-sdk': warmed(startAiSdk) }, firstToken),
} satisfies Partial<Workload>;

export const turnWorkloads: Workload[] = [
  { name: 'turns-fsync', ...turns, fsync: true },
  { name: 'first-token-fsync', ...idle, fsync: true },
  { name: 'turns', ...turns },
  { name: 'first-token', ...idle },
];

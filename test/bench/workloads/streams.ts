import { percentile, timed } from '../statistics.js';
import { startRedisStreams, startResumableStream } from '../systems/redis.js';
import type { Setup, StreamSystem } from '../systems/system.js';
import { Taskreel } from '../systems/taskreel.js';
import { clockMs } from '../tokens.js';
import type { Load, Prepare, Sample, Workload } from './workload.js';

const TOKENS = 2000;
const EVERY_MS = 20;
const LIMIT_MS = 250;
const MOST_STREAMS = 12_800;
const FINEST_STEP = 2 ** 0.25;

type Rounds = (system: StreamSystem, load: Load) => () => Promise<Sample>;

async function burst(system: StreamSystem, streams: number, tokens: number): Promise<Sample> {
  const ms = await timed(() => Promise.all(Array.from({ length: streams }, () => system.stream({ tokens }))));
  return { figures: { 'tokens/s': (streams * tokens * 1000) / ms }, operations: streams * tokens };
}

/** Delays count from when each token was due, so a writer that falls behind cannot hide it. */
async function pacedDelays(system: StreamSystem, streams: number, seconds: number): Promise<number[]> {
  const delays: number[] = [];
  const tokens = Math.ceil((seconds * 1000) / EVERY_MS);
  const allConnected = clockMs() + 300 + streams * 1.5;
  const one = (_: unknown, stream: number): Promise<void> => {
    const startMs = allConnected + (stream / streams) * EVERY_MS;
    return system.stream({ tokens, pace: { startMs, everyMs: EVERY_MS } }, (index) =>
      delays.push(clockMs() - startMs - index * EVERY_MS),
    );
  };
  await Promise.all(Array.from({ length: streams }, one));
  return delays;
}

/** The first round doubles and then bisects. Later ones walk from the last answer in the finest step. */
const mostHeld: Rounds = (system, { size, seconds, scale }) => {
  let last = 0;
  return async () => {
    let [held, failed, operations] = [0, Infinity, 0];
    const factor = last ? FINEST_STEP : 2;
    for (let streams = last || size; streams >= 1 && streams <= MOST_STREAMS * scale;) {
      const delays = await pacedDelays(system, streams, (seconds * 2) / 3);
      const p99 = percentile(delays, 99);
      console.log(`    ${streams} streams: p99 ${p99.toFixed(0)} ms`);
      operations += delays.length;
      if (p99 < LIMIT_MS) held = streams;
      else failed = streams;
      if (failed <= held * FINEST_STEP + 2) break;
      if (failed === Infinity) streams = Math.ceil(held * factor);
      else streams = held ? Math.round(Math.sqrt(held * failed)) : Math.floor(failed / factor);
    }
    last = held;
    return { figures: { streams: held }, operations };
  };
};

function onEach(rounds: Rounds, concurrency?: number): Workload['systems'] {
  const on =
    (start: (setup: Setup) => Promise<StreamSystem>): Prepare =>
    async (setup, load) => {
      const system = await start({ ...setup, concurrency });
      await burst(system, load.size, TOKENS / 8);
      return rounds(system, load);
    };
  return {
    taskreel: on(Taskreel.start),
    'resumable-stream': on(startResumableStream),
    'redis-streams': on(startRedisStreams),
  };
}

export const streamWorkloads: Workload[] = [
  {
    name: 'tokens',
    title: '200 streams of 2,000 tokens',
    operation: 'token',
    sizes: [200],
    better: 'higher',
    systems: onEach(
      (system, { size }) =>
        () =>
          burst(system, size, TOKENS),
    ),
  },
  {
    name: 'paced',
    title: 'Streams held at 50 tokens/s, p99 under 250 ms',
    operation: 'token',
    sizes: [400],
    better: 'higher',
    systems: onEach(mostHeld, MOST_STREAMS),
  },
];

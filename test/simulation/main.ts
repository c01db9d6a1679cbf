import { randomInt } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import type { Sabotage } from './scenario.js';
import { scenarios } from './scenarios/index.js';
import { simulate } from './simulate.js';
import { FAULTS } from './storm.js';
import { answerEach, inThreads } from './threads.js';

/** Fewer seeds may miss an outcome by chance. */
const COVERING_SEEDS = 200;
/** An outcome that a smaller share of the seeds reach may soon be missed, after a change that has nothing to do with it. */
const RARE_SHARE = 0.05;
/** A thread spends its first seeds warming up, so it is started only if it gets this many. */
const SEEDS_PER_JOB = 100;
const PROGRESS_SEEDS = 1000;

const { values } = parseArgs({
  options: {
    from: { type: 'string', default: String(randomInt(1e6, 2e9)) },
    seeds: { type: 'string', default: '1000' },
    jobs: { type: 'string' },
    trace: { type: 'boolean' },
    stacks: { type: 'boolean' },
    cover: { type: 'boolean' },
    sabotage: { type: 'string' },
  },
});
const [from, wanted] = [Number(values.from), Number(values.seeds)];
const jobs = Number(values.jobs ?? Math.min(availableParallelism(), Math.ceil(wanted / SEEDS_PER_JOB)));
if (![from, wanted, jobs].every(Number.isSafeInteger) || wanted < 1 || jobs < 1) {
  throw new Error('--from, --seeds and --jobs take whole numbers, and the last two at least 1.');
}
const sabotages = Object.values(scenarios).flatMap((scenario) => Object.entries(scenario.sabotages ?? {}));
const required = [...Object.values(scenarios).flatMap(({ outcomes = [] }) => outcomes), ...FAULTS];

// A stored error holds its stack, whose length can change the course of a run. Stacks are slow to take, too.
if (!values.stacks) Error.stackTraceLimit = 0;

let interrupted = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => (interrupted = true));

async function run(seed: number) {
  const lines: string[] = [];
  const { counts, violations } = await simulate(seed, values.trace ? (line) => lines.push(line) : undefined);
  return { seed, counts, violation: violations[0], trace: values.trace && `Seed ${seed}\n${lines.join('\n')}` };
}

function report(seed: number, violation: string, sabotage?: string): void {
  const flag = sabotage ? ` --sabotage ${sabotage}` : '';
  console.log(`Seed ${seed} broke ${violation}`);
  console.log(`  Replay: npm run test:simulation -- --from ${seed} --seeds 1 --trace${flag}`);
}

async function survey(sabotage?: string): Promise<boolean> {
  const totals = new Map<string, { times: number; seeds: number }>();
  let [seeds, failed] = [0, 0];
  const argv = [...process.argv.slice(2), `--from=${from}`];
  const runs = inThreads<Awaited<ReturnType<typeof run>>>(jobs, wanted, argv, () => interrupted);
  for await (const { seed, counts, violation, trace } of runs) {
    if (trace) console.log(trace);
    if (++seeds % PROGRESS_SEEDS === 0) console.error(`${seeds} seeds in ${Math.round(process.uptime())} s`);
    for (const [what, times] of Object.entries(counts)) {
      const total = totals.get(what) ?? { times: 0, seeds: 0 };
      totals.set(what, { times: total.times + times, seeds: total.seeds + 1 });
    }
    if (!violation) continue;
    failed += 1;
    report(seed, violation, sabotage);
  }
  const covering = values.cover ?? seeds >= COVERING_SEEDS;
  const missed = covering ? required.filter((what) => !totals.has(what)) : [];
  if (missed.length > 0) console.log(`These never occurred: ${missed.join(', ')}.`);
  const rare = required.filter((what) => (totals.get(what)?.seeds ?? 0) < seeds * RARE_SHARE);
  const timesOf = (names: string[]) => Object.fromEntries(names.map((what) => [what, totals.get(what)?.times ?? 0]));
  const outcomes = timesOf([...new Set([...required, ...totals.keys()])].filter((what) => !FAULTS.includes(what)));
  const { user, system } = process.cpuUsage();
  const cpuMsPerSeed = Math.round((user + system) / 1000 / seeds);
  console.log(JSON.stringify({ seeds, from, failed, cpuMsPerSeed, outcomes, faults: timesOf(FAULTS), rare }));
  return failed === 0 && missed.length === 0;
}

/** Tries seed after seed, since any one of them means another run once the code changes. */
async function isCaught(name: string, sabotage: Sabotage): Promise<boolean> {
  const undo = sabotage.plant();
  try {
    for (let seed = from; seed < from + wanted && !interrupted; seed++) {
      const { violation, trace } = await run(seed);
      if (trace) console.log(trace);
      if (!violation?.startsWith(`${sabotage.breaks}: `)) continue;
      report(seed, violation, name);
      return true;
    }
    console.log(`No seed found that the sabotage ${name} breaks ${sabotage.breaks}.`);
    return false;
  } finally {
    undo();
  }
}

if (isMainThread) console.log(`Seeds ${from} to ${from + wanted - 1}`);
let passed = true;
if (values.sabotage === 'all') {
  for (const [name, sabotage] of sabotages) if (!(await isCaught(name, sabotage))) passed = false;
} else {
  const [, sabotage] = sabotages.find(([name]) => name === values.sabotage) ?? [];
  if (values.sabotage !== undefined && !sabotage) {
    throw new Error(`--sabotage takes all, or one of: ${sabotages.map(([name]) => name).join(', ')}.`);
  }
  sabotage?.plant();
  if (isMainThread) passed = await survey(values.sabotage);
  else await answerEach((index) => run(from + index));
}
process.exitCode = passed && !interrupted ? 0 : 1;

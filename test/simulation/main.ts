import { parseArgs } from 'node:util';
import { sabotages } from './sabotage.js';
import { simulate } from './simulate.js';

const { values } = parseArgs({
  options: {
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '1000' },
    trace: { type: 'boolean' },
    sabotage: { type: 'string' },
  },
});
const [from, wanted] = [Number(values.from), Number(values.seeds)];
if (!Number.isSafeInteger(from) || !Number.isSafeInteger(wanted) || wanted < 1) {
  throw new Error('--from and --seeds take whole numbers, and --seeds at least 1.');
}
if (values.sabotage !== undefined) {
  const sabotage = sabotages[values.sabotage];
  if (!sabotage) throw new Error(`--sabotage takes one of: ${Object.keys(sabotages).join(', ')}.`);
  sabotage();
}

// Thousands of faults are thrown in a run, and a replay has their stacks.
if (!values.trace) Error.stackTraceLimit = 0;

const counts: Record<string, number> = {};
let failed = 0;
let seeds = 0;
let interrupted = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => (interrupted = true));
while (seeds < wanted && !interrupted) {
  const seed = from + seeds++;
  const lines: string[] = [];
  const world = await simulate(seed, values.trace ? (line) => lines.push(line) : undefined);
  if (values.trace) console.log(`Seed ${seed}\n${lines.join('\n')}`);
  for (const [what, count] of Object.entries(world.counts)) counts[what] = (counts[what] ?? 0) + count;
  if (world.violations.length === 0) continue;
  failed += 1;
  const sabotage = values.sabotage ? ` --sabotage ${values.sabotage}` : '';
  console.log(`Seed ${seed} broke ${world.violations[0]}`);
  console.log(`  Replay: npm run test:simulation -- --from ${seed} --seeds 1 --trace${sabotage}`);
}
const { user, system } = process.cpuUsage();
console.log(JSON.stringify({ seeds, failed, cpuMsPerSeed: Math.round((user + system) / 1000 / seeds), counts }));
process.exitCode = failed > 0 || interrupted ? 1 : 0;

import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { ProcessGroup } from './process-group.js';
import { writeReport } from './report.js';
import { environment, lead, saveResult, type Result } from './results.js';
import { figure, withSpread } from './statistics.js';
import { compared, scaled } from './workloads/catalog.js';
import type { Prepare, Workload } from './workloads/workload.js';

function positive(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

const all = [...compared, ...scaled];
const list = (text: string): string[] => text.split(',');
const program: Command = new Command('npm run bench --')
  .option('--workloads <names>', `table, scale, or any of ${all.map(({ name }) => name).join(', ')}`, list, ['table'])
  .option('--systems <names>', 'taskreel, restate, dbos, resumable-stream, redis-streams (default: all)', list)
  .option('--rounds <number>', 'measures of each', positive, 3)
  .option('--duration <seconds>', 'of a timed round, and of its warm-up', positive, 3)
  .addOption(new Option('--size <size>', 'of the scale workloads').choices(['usual', 'large', 'both']).default('usual'))
  .option('--scale <factor>', 'multiplies every size; nothing is saved unless it is 1', positive, 1)
  .option('--cpu-prof <folder>', "writes CPU profiles of Taskreel's services; nothing is saved")
  .option('--no-save', 'leaves results.json as it is')
  .option('--report', 'measures nothing, and writes results.json into docs/performance.md')
  .parse();
const flags = program.opts<{
  workloads: string[];
  systems?: string[];
  rounds: number;
  duration: number;
  size: string;
  scale: number;
  cpuProf?: string;
  save: boolean;
  report?: boolean;
}>();

const chosen = flags.workloads.flatMap(
  (name) =>
    ({ table: compared, scale: scaled })[name] ??
    all.find((workload) => workload.name === name) ??
    program.error(`There is no workload "${name}"; see --help.`),
);
for (const name of flags.systems ?? []) {
  if (!all.some(({ systems }) => name in systems)) program.error(`There is no system "${name}"; see --help.`);
}

if (flags.report) {
  await writeReport();
  process.exit();
}

const machine = environment();
let group: ProcessGroup | undefined;
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void Promise.resolve(group?.stop(false)).finally(() => process.exit(130)));
}

async function measure(
  workload: Workload,
  system: string,
  prepare: Prepare,
  size: number,
): Promise<Result | undefined> {
  const { cpuProf, duration: seconds, scale } = flags;
  const nodeFlags = (service: string): string[] =>
    cpuProf
      ? ['--cpu-prof', `--cpu-prof-dir=${resolve(cpuProf)}`, `--cpu-prof-name=${workload.name}-${service}.cpuprofile`]
      : [];
  group = new ProcessGroup();
  try {
    const round = await prepare({ group, nodeFlags }, { size, seconds, scale });
    const figures: Result['figures'] = {};
    let operations = 0;
    const before = group.cpuMicros();
    for (let index = 0; index < (workload.once ? 1 : flags.rounds); index++) {
      const sample = await round();
      operations += sample.operations;
      for (const [label, value] of Object.entries(sample.figures)) (figures[label] ??= []).push(value);
    }
    const used = Object.entries(group.cpuMicros()).map(
      ([name, micros]) => [name, Math.round(((micros - (before[name] ?? 0)) / operations) * 100) / 100] as const,
    );
    console.log(
      `  ${system}: ${Object.entries(figures)
        .map(([label, values]) => `${withSpread(values)} ${label}`)
        .join('; ')}`,
    );
    console.log(
      `    CPU µs per ${workload.operation}: ${used.map(([name, micros]) => `${name} ${figure(micros)}`).join(', ')}`,
    );
    return {
      workload: workload.name,
      system,
      size,
      seconds,
      figures,
      cpuMicrosPerOperation: Object.fromEntries(used),
      ...machine,
    };
  } catch (error) {
    console.error(`  ${system} FAILED:`, error, `\n${group.logs()}`);
    process.exitCode = 1;
    return undefined;
  } finally {
    await group.stop(cpuProf !== undefined && system === 'taskreel');
  }
}

async function compare(workload: Workload, size: number): Promise<void> {
  console.log(`${workload.name}, size ${size}: ${workload.title}`);
  const results: Result[] = [];
  for (const [system, prepare] of Object.entries(workload.systems)) {
    if (flags.systems && !flags.systems.includes(system)) continue;
    const result = await measure(workload, system, prepare, size);
    if (!result) continue;
    results.push(result);
    if (flags.save && flags.scale === 1 && !flags.cpuProf) saveResult(result);
  }
  const [ours, ...peers] = results;
  if (ours?.system !== 'taskreel') return;
  for (const peer of peers)
    console.log(`  Taskreel is ${figure(lead(workload, ours, peer))}× as good as ${peer.system}`);
}

for (const workload of chosen) {
  const sizes = { usual: workload.sizes.slice(0, 1), large: workload.sizes.slice(-1) }[flags.size] ?? workload.sizes;
  for (const size of sizes) await compare(workload, Math.ceil(size * flags.scale));
}
process.exit();

import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { findNatsServer } from '../../cli/broker/binary.js';
import { compareClientParts } from './client-parts.js';
import { writeReport } from './report.js';
import { environment, saveResult, verdict, type Result } from './results.js';
import { BROKER_VARIABLES } from './systems/taskreel.js';
import { Trial } from './trial.js';
import { compared, scaled } from './workloads/catalog.js';
import type { Workload } from './workloads/workload.js';

function positive(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

const all = [...compared, ...scaled];
const systemNames = [...new Set(all.flatMap(({ systems }) => Object.keys(systems)))];
const list = (text: string): string[] => text.split(',');
const program: Command = new Command('npm run bench --')
  .option('--workloads <names>', `table, scale, or any of ${all.map(({ name }) => name).join(', ')}`, list, ['table'])
  .option('--systems <names>', `any of ${systemNames.join(', ')} (default: all)`, list)
  .option('--rounds <number>', 'measures of each', positive, 5)
  .option('--duration <seconds>', 'of a timed round', positive, 3)
  .addOption(new Option('--size <size>', 'of the scale workloads').choices(['usual', 'large', 'both']).default('usual'))
  .option('--scale <factor>', 'multiplies every size; nothing is saved unless it is 1', positive, 1)
  .option('--cpu-prof <folder>', "writes CPU profiles of Taskreel's services; nothing is saved")
  .option('--baseline <folder>', 'another built checkout, which takes turns with this one; nothing is saved')
  .option('--no-save', 'leaves results.json as it is')
  .option('--client-parts', "measures only the store's JetStream client, beside nats.js's own calls")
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
  baseline?: string;
  save: boolean;
  report?: boolean;
  clientParts?: boolean;
}>();

const chosen = flags.workloads.flatMap(
  (name) =>
    ({ table: compared, scale: scaled })[name] ??
    all.find((workload) => workload.name === name) ??
    program.error(`There is no workload "${name}"; see --help.`),
);
for (const name of flags.systems ?? []) {
  if (!systemNames.includes(name)) program.error(`There is no system "${name}"; see --help.`);
}

if (flags.report) {
  await writeReport();
  process.exit();
}

// Every broker of this run is the one whose version is recorded.
const natsServer = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
BROKER_VARIABLES.TASKREEL_NATS_SERVER = natsServer;
if (flags.clientParts) await compareClientParts(natsServer, flags.rounds).then(() => process.exit());
const machine = environment(natsServer);
const trials: Trial[] = [];
const stopTrials = (): Promise<unknown> => Promise.all(trials.splice(0).map((trial) => trial.stop()));
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void stopTrials().finally(() => process.exit(130)));
}

/** The systems take turns round by round, so that a machine whose speed drifts treats them alike. */
async function compare(workload: Workload, size: number): Promise<void> {
  console.log(`${workload.name}, size ${size}: ${workload.title}`);
  const { cpuProf, baseline, duration: seconds, scale } = flags;
  for (const [system, prepare] of Object.entries(workload.systems)) {
    if (flags.systems && !flags.systems.includes(system)) continue;
    const trial = new Trial(workload, system, cpuProf);
    trials.push(trial);
    await trial.start(prepare, { size, seconds, scale });
    if (system !== 'taskreel' || !baseline) continue;
    const other = new Trial(workload, 'baseline', cpuProf && join(cpuProf, 'baseline'));
    trials.push(other);
    await other.start((setup, load) => prepare({ ...setup, checkout: baseline }, load), { size, seconds, scale });
  }
  for (let round = 0; round < (workload.once ? 1 : flags.rounds); round++) {
    for (const trial of trials) await trial.round();
  }
  const results = trials
    .filter(({ failed }) => !failed)
    .map((trial): Result => ({ ...trial.summary(), size, seconds, ...machine }));
  await stopTrials();
  if (flags.save && scale === 1 && !cpuProf && !baseline) results.forEach((result) => saveResult(result));
  const [ours, ...peers] = results;
  if (ours?.system !== 'taskreel') return;
  for (const peer of peers) console.log(`  Taskreel beside ${peer.system}: ${verdict(workload, ours, peer)}`);
}

for (const workload of chosen) {
  const sizes = { usual: workload.sizes.slice(0, 1), large: workload.sizes.slice(-1) }[flags.size] ?? workload.sizes;
  for (const size of sizes) await compare(workload, Math.ceil(size * flags.scale));
}
process.exit();

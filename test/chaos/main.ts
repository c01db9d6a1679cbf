// The chaos run. docs/reliability.md describes it and its options.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findNatsServer } from '../../cli/broker/binary.js';
import { createLogger } from '../../libs/process/logger.js';
import { openStore } from '../../libs/store/index.js';
import { missedBites } from './bites.js';
import { check } from './checker.js';
import { NODE_NAMES } from './cluster.js';
import { enterOwnMounts, mountDisks } from './disks.js';
import { DISK_FAULTS, NODE_FAULTS, SERVICE_FAULTS, UPGRADE, upgradeTo, type Fault } from './faults.js';
import { readTrail } from './history.js';
import { LEASE_MS, startInstallation, type Installation } from './installation.js';
import { clientsOf } from './load.js';
import { options } from './options.js';
import { planFaults } from './plan.js';
import { NO_FAULT, orGiveUp, play, say } from './play.js';
import { startSampling } from './soak.js';
import { timeTakeovers } from './takeover.js';

/** The kinds of fault that the options ask for, and that can run. */
async function chooseKinds(hasDisks: boolean): Promise<Record<string, Fault>> {
  if (options.upgradeTo) return { [UPGRADE]: upgradeTo(await findNatsServer(options.upgradeTo)) };
  const all = Object.entries<Fault>({ ...SERVICE_FAULTS, ...NODE_FAULTS, ...(hasDisks && DISK_FAULTS) });
  const chosen = all.filter(([name]) => new RegExp(options.only ?? '', 'i').test(name));
  if (chosen.length > 0) return Object.fromEntries(chosen);
  throw new Error(`--only matches none of: ${all.map(([name]) => name).join('; ')}.`);
}

async function run(installation: Installation, kinds: Record<string, Fault>): Promise<string[]> {
  say(`NATS ${(await installation.cluster.versions())[0]} and the services are ready`);
  const clients = await clientsOf(installation);
  const settings = { natsUrl: installation.checkerUrl, namespace: 'taskreel', replicas: 3 };
  const store = await openStore({ settings, logger: createLogger({ level: 'silent' }) });
  for (const [signal, times] of Object.entries(await timeTakeovers(installation, clients, options.takeovers))) {
    if (times.length > 0) say(`${signal} to running again, with a lease of ${LEASE_MS} ms: ${times.join(', ')} ms`);
  }

  const names = Object.keys(kinds);
  const { faults = names.length, alone = names.length } = options;
  const plan = planFaults(options.seed, kinds, faults, alone);
  const finishSampling = options.soak ? startSampling(installation) : () => [];
  const { played, problems, applied, signs, interruptions, faultsMs } = await play(installation, clients, store, {
    alone: plan.slice(0, alone),
    overlapping: plan.slice(alone),
  });
  problems.push(...finishSampling());
  const histories = (await Promise.all(played)).flat();
  const byId = new Map(histories.map((history) => [history.taskId, history]));
  for (const line of readTrail(installation.trail)) byId.get(line.taskId)?.trail.push(line);
  await orGiveUp(
    'every service to be ready',
    Promise.all(installation.services.map(({ process }) => process.ready())),
  ).catch((error) => problems.push(error.message));

  const { violations, counts } = check(histories);
  const guilty = new Set(violations.map((violation) => violation.split(/[ :]/)[1]));
  const evidence = histories.filter(({ taskId }) => guilty.has(taskId));
  writeFileSync(join(installation.folder, 'histories.json'), JSON.stringify(evidence, null, 1));
  const logs = installation.services.flatMap(({ process }) => process.logs);
  const bites = {
    ...counts,
    resumedStreams: histories.flatMap(({ views }) => views).filter(({ resumed }) => resumed).length,
    reconnections: logs.filter((line) => line.includes('Reconnected to NATS')).length,
    ...signs,
  };
  const [version = 'unknown'] = await installation.cluster.versions();
  const agents = histories.filter(({ kind }) => kind === 'agent').length;
  const runs = histories.flatMap(({ trail }) => trail).filter(({ what }) => what === 'ran').length;
  if (alone > 0) console.log(`\n${interruptions.table([NO_FAULT, ...names])}\n`);
  say(`${played.length} tasks, ${agents} of them an agent's turn, and ${histories.length - played.length} children`);
  say(`${applied.length} faults in ${Math.round(faultsMs / 1000)} s, on NATS ${version}`);
  say(JSON.stringify(bites));
  say(`Of ${runs} runs of steps, ${counts.cutOffRuns} followed one that was cut off`);
  say(`Finished steps that a displaced worker ran again: ${counts.staleRuns}`);
  // NATS 2.14 syncs nearly all that it writes when it is told to, and may then have nothing to lose.
  const syncsAll = version.startsWith('2.14.') && !options.lazySync;
  const mustBite = applied.filter((name) => !(syncsAll && name.startsWith('power cut')));
  return [...problems, ...violations, ...missedBites(mustBite, bites)];
}

let whyNoDisks = await enterOwnMounts();
const folder = mkdtempSync(join(tmpdir(), 'taskreel-chaos-'));
say(`${JSON.stringify(options)} in ${folder}`);
const disks = whyNoDisks
  ? undefined
  : await mountDisks(folder, NODE_NAMES).catch((error) => void (whyNoDisks = error.message.trim()));
const notRun = `NOT RUN: ${Object.keys(DISK_FAULTS).join('; ')}. The nodes have no disks of their own: ${whyNoDisks}.`;
if (!disks) say(notRun);
const kinds = await chooseKinds(disks !== undefined);

const starting = startInstallation(folder, { disks, sampled: options.soak, lazySync: options.lazySync });
const installation = await orGiveUp('the start', starting);
const failures = await run(installation, kinds).finally(() => installation.stop());
// A service that ended is reported with its whole log, which the folder has too.
for (const failure of failures.slice(0, 50)) console.error(failure.replace(/\n[^]*(\n.*\n.*)$/, '\n…$1'));
if (failures.length === 0 && !options.keep) rmSync(folder, { recursive: true });
if (!disks) say(notRun);
say(failures.length === 0 ? 'No violation.' : `${failures.length} failures. Seed ${options.seed}; logs in ${folder}`);
process.exit(failures.length === 0 ? 0 : 1);

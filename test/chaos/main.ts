// The chaos run. docs/reliability.md describes it and its options.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger } from '../../libs/process/logger.js';
import { openStore, type Store } from '../../libs/store/index.js';
import { midStep, missedBites } from './bites.js';
import { check } from './checker.js';
import { planFaults } from './faults.js';
import { readTrail, type History } from './history.js';
import { LEASE_MS, startInstallation, type Installation } from './installation.js';
import { clientsOf, playTask, withStored, type Clients, type Order } from './load.js';
import { readOptions } from './options.js';
import { randomFor } from './random.js';
import { startSampling } from './soak.js';
import { timeTakeovers } from './takeover.js';

const MAX_UNDER_WAY = 120;
const RECOVERY_MS = 180_000;

const options = readOptions({ seed: randomInt(1e6), tasks: 400, faults: 14, seconds: 40, takeovers: 1 });
const startedAt = Date.now();
const say = (text: string) => console.log(`${((Date.now() - startedAt) / 1000).toFixed(1).padStart(7)} s  ${text}`);

function orGiveUp<Result>(what: string, work: Promise<Result>): Promise<Result> {
  const late = sleep(RECOVERY_MS).then(() => Promise.reject(new Error(`Gave up waiting for: ${what}.`)));
  return Promise.race([work, late]);
}

/** Faults are spread over the tasks, and tasks keep coming until the last fault is over. */
async function play(installation: Installation, clients: Clients, store: Store) {
  const played: Promise<History[]>[] = [];
  const problems: string[] = [];
  const mortal = installation.services.filter(({ name }) => !options.soak || !name.endsWith('-0'));
  const applied: { name: string }[] = [];
  let [underWay, elections, faulting] = [0, 0, true];

  function begin(order?: Order): Promise<History> {
    underWay++;
    const task = playTask(clients, randomFor(options.seed, `task ${played.length}`), order).finally(() => underWay--);
    played.push(
      task.then((history) => {
        if (history.errors.length > 0 && problems.length === 0) problems.push(`The load stopped at ${history.taskId}.`);
        return withStored(store, history);
      }),
    );
    return task;
  }

  const faults = Promise.all(
    planFaults(options.seed, options.faults).map(async (lane) => {
      for (const { index, name, apply } of lane) {
        const dueAtTask = ((index + 0.5) * options.tasks) / options.faults;
        while (played.length < dueAtTask && problems.length === 0) await sleep(50);
        if (problems.length > 0) return;
        // The lane of the services, which begins the plan, leaves them all running between its faults.
        const dead = lane[0]!.index === 0 && installation.services.find(({ process }) => !process.running);
        if (dead) throw new Error(`${dead.name} ended by itself.`);
        say(`${name} (${played.length} tasks begun, ${underWay} under way)`);
        const hit = <Victim extends { name: string }>(victim: Victim) => (say(`  → ${victim.name}`), victim);
        await orGiveUp(
          `the end of "${name}"`,
          apply({ installation, mortal, hit, midStep: midStep(installation, begin), elected: () => elections++ }),
        );
        applied.push({ name });
      }
    }),
  )
    .catch((error) => problems.push(error.message))
    .finally(() => (faulting = false));

  // An interrupt or a stuck task ends the load and the faults, and what has run is still checked.
  process.once('SIGINT', () => problems.push('The run was interrupted.'));
  const gapMs = (options.seconds * 1000) / options.tasks;
  for (let due = Date.now(); problems.length === 0 && (played.length < options.tasks || faulting); due += gapMs) {
    while (underWay >= MAX_UNDER_WAY || Date.now() < due) await sleep(10);
    void begin();
  }
  say(`${played.length} tasks begun; waiting for the last ${underWay}`);
  await faults;
  return { played, problems, applied, elections };
}

async function run(installation: Installation): Promise<string[]> {
  say(`NATS ${(await installation.cluster.versions())[0]} and the services are ready`);
  const clients = await clientsOf(installation);
  const settings = { natsUrl: installation.checkerUrl, namespace: 'taskreel', replicas: 3 };
  const store = await openStore({ settings, logger: createLogger({ level: 'silent' }) });
  for (const [signal, times] of Object.entries(await timeTakeovers(installation, clients, options.takeovers))) {
    if (times.length > 0) say(`${signal} to running again, with a lease of ${LEASE_MS} ms: ${times.join(', ')} ms`);
  }

  const finishSampling = options.soak ? startSampling(installation) : () => [];
  const { played, problems, applied, elections } = await play(installation, clients, store);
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
  say(`${played.length} tasks, ${histories.length - played.length} children, ${applied.length} faults`);
  const logs = installation.services.flatMap(({ process }) => process.logs);
  const bites = {
    ...counts,
    resumedStreams: histories.flatMap(({ views }) => views).filter(({ resumed }) => resumed).length,
    reconnections: logs.filter((line) => line.includes('Reconnected to NATS')).length,
    elections,
  };
  say(JSON.stringify(bites));
  say(`Steps that ran twice: ${counts.cutOffRuns} after being cut off, ${counts.staleRuns} under a lost claim`);
  return [...problems, ...violations, ...missedBites(applied, bites)];
}

const folder = mkdtempSync(join(tmpdir(), 'taskreel-chaos-'));
say(`${JSON.stringify(options)} in ${folder}`);
const installation = await orGiveUp('the start', startInstallation(folder, options.soak));
const failures = await run(installation).finally(() => installation.stop());
for (const failure of failures.slice(0, 50)) console.error(failure);
if (failures.length === 0) rmSync(folder, { recursive: true });
say(failures.length === 0 ? 'No violation.' : `${failures.length} failures. Seed ${options.seed}; logs in ${folder}`);
process.exit(failures.length === 0 ? 0 : 1);

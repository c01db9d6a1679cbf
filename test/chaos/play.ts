import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../../libs/store/index.js';
import { midStep, type Bite } from './bites.js';
import type { History } from './history.js';
import type { Installation } from './installation.js';
import { Interruptions } from './interruptions.js';
import { playTask, withStored, type Clients, type Order } from './load.js';
import { options } from './options.js';
import type { Planned } from './plan.js';
import { randomFor } from './random.js';

const MAX_UNDER_WAY = 120;
/** The next fault of NATS waits for the tasks that are older than this. */
const OLD_TASK_MS = 45_000;
const RECOVERY_MS = 180_000;
/** How often a task begins whose only purpose is to time a fault. */
const PROBE_EVERY_MS = 250;
export const NO_FAULT = 'no fault';

const startedAt = Date.now();
export const say = (text: string) =>
  console.log(`${((Date.now() - startedAt) / 1000).toFixed(1).padStart(7)} s  ${text}`);

export function orGiveUp<Result>(what: string, work: Promise<Result>): Promise<Result> {
  const late = sleep(RECOVERY_MS).then(() => Promise.reject(new Error(`Gave up waiting for: ${what}.`)));
  return Promise.race([work, late]);
}

/**
 * Faults are spread over the tasks, and tasks keep coming until the last fault is over. Those that run `alone` come
 * first and are timed. Of the `overlapping` ones, one of NATS and one of the others run at a time.
 */
export async function play(
  installation: Installation,
  clients: Clients,
  store: Store,
  { alone, overlapping }: Record<'alone' | 'overlapping', Planned[]>,
) {
  const played: Promise<History[]>[] = [];
  const problems: string[] = [];
  const applied: string[] = [];
  const signs: Partial<Record<Bite, number>> = {};
  const interruptions = new Interruptions();
  const mortal = installation.services.filter(({ name }) => !options.soak || !name.endsWith('-0'));
  const underWay = new Map<Promise<unknown>, number>();
  let [begun, faulting, timing] = [0, true, alone.length > 0];

  function begin(purpose: string, order?: Order): Promise<History> {
    const task = playTask(clients, randomFor(options.seed, purpose), order);
    played.push(
      task.then((history) => {
        if (history.errors.length > 0 && problems.length === 0) problems.push(`The load stopped at ${history.taskId}.`);
        return withStored(store, history);
      }),
    );
    return task;
  }
  const watched = (order: Order) =>
    interruptions.watch((onEvent) => begin(`watched ${played.length}`, { ...order, onEvent }));

  /** Resolves with the time of the first blow. */
  async function strike({ name, hitsNats, apply }: Planned): Promise<number> {
    // The faults of the services leave them all running.
    const dead = !hitsNats && installation.services.find(({ process }) => !process.running);
    if (dead) throw new Error(`${dead.name} ended by itself.`);
    say(`${name} (${played.length} tasks begun, ${underWay.size} under way)`);
    let firstHitAt: number | undefined;
    await apply({
      installation,
      mortal,
      timed: timing,
      hit: (victim) => ((firstHitAt ??= Date.now()), say(`  → ${victim.name}`), victim),
      midStep: midStep(installation, watched),
      saw: (sign, count = 1) => void (signs[sign] = (signs[sign] ?? 0) + count),
    });
    applied.push(name);
    return firstHitAt!;
  }

  /** Back to back, faults of NATS would keep it down: they would hit no writes, and tasks would pass for stuck. */
  async function strikeAndRecover(fault: Planned) {
    await strike(fault);
    await watched({ kind: 'streaming', size: 1 });
    await Promise.all([...underWay].flatMap(([task, since]) => (Date.now() - since > OLD_TASK_MS ? [task] : [])));
  }

  async function inTurn(lane: Planned[], run: (fault: Planned) => Promise<unknown>) {
    for (const fault of lane) {
      const dueAtTask = ((fault.index + 0.5) * options.tasks) / (alone.length + overlapping.length);
      while (begun < dueAtTask && problems.length === 0) await sleep(50);
      if (problems.length > 0) return;
      await orGiveUp(`the end of "${fault.name}"`, run(fault));
    }
  }

  async function applyAll() {
    if (timing)
      await orGiveUp(
        'a task',
        interruptions.time(NO_FAULT, () => sleep(3000, Date.now())),
      );
    await inTurn(alone, (fault) => interruptions.time(fault.name, () => strike(fault)));
    timing = false;
    const lane = (hitsNats: boolean) => overlapping.filter((fault) => fault.hitsNats === hitsNats);
    await Promise.all([inTurn(lane(true), strikeAndRecover), inTurn(lane(false), strike)]);
  }

  const faultsFrom = Date.now();
  const faults = applyAll()
    .catch((error) => problems.push(error.message))
    .then(() => ((faulting = timing = false), Date.now() - faultsFrom));
  const probes = setInterval(() => timing && void watched({ kind: 'streaming', size: 1 }), PROBE_EVERY_MS);

  // An interrupt or a stuck task ends the load and the faults, and what has run is still checked.
  process.once('SIGINT', () => problems.push('The run was interrupted.'));
  const gapMs = (options.seconds * 1000) / options.tasks;
  for (let due = Date.now(); problems.length === 0 && (begun < options.tasks || faulting); due += gapMs) {
    while (underWay.size >= MAX_UNDER_WAY || Date.now() < due) await sleep(10);
    // Tasks that could not begin during an outage are not made up for, or the next fault would meet their rush.
    due = Math.max(due, Date.now() - 1000);
    const task: Promise<unknown> = begin(`task ${begun++}`).finally(() => underWay.delete(task));
    underWay.set(task, Date.now());
  }
  say(`${played.length} tasks begun; waiting for the last ${underWay.size}`);
  const faultsMs = await faults;
  clearInterval(probes);
  return { played, problems, applied, signs, interruptions, faultsMs };
}

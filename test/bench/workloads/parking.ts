import { strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { forSeconds, inFlight } from '../statistics.js';
import { Taskreel, type Task } from '../systems/taskreel.js';
import { checkedCount } from './steps.js';
import type { Load, Sample, Workload } from './workload.js';

/** Longer than the default `--park-after`. */
const LEAVE_WORKER_MS = 1500;

interface TaskView {
  status: string;
  result?: unknown;
  waitingOn?: { kind: string }[];
}

/** A workload with no peers, on a warmed-up Taskreel. */
export function alone(
  measure: (system: Taskreel, load: Load) => Promise<Sample>,
  concurrency?: number,
): Workload['systems'] {
  return {
    async taskreel(setup, load) {
      const system = await Taskreel.start({ ...setup, concurrency });
      await inFlight(16, forSeconds(load.seconds / 3), (index) => checkedCount(system, index));
      return () => measure(system, load);
    },
  };
}

export const view = (system: Taskreel, task: Task): Promise<TaskView> =>
  system.http.json(task.path, undefined, task.headers);

/** Tasks that wait for a signal and have left their worker. */
export async function park(
  system: Taskreel,
  count: number,
  input: { steps?: number; tokens?: number } = {},
): Promise<Task[]> {
  const tasks: Task[] = [];
  await inFlight(
    64,
    (index) => index < count,
    async () => tasks.push(await system.create('parked', input)),
  );
  const waits = async (task?: Task): Promise<boolean> =>
    task !== undefined && (await view(system, task)).waitingOn?.[0]?.kind === 'signal';
  await inFlight(
    16,
    (index) => index < count,
    (index) => system.group.until('a task to park', () => waits(tasks[index]), 100),
  );
  await sleep(LEAVE_WORKER_MS);
  return tasks;
}

export async function parkOne(system: Taskreel, input?: Parameters<typeof park>[2]): Promise<Task> {
  const [task] = await park(system, 1, input);
  if (!task) throw new Error('No task was parked.');
  return task;
}

export const signal = (system: Taskreel, task: Task): Promise<unknown> =>
  system.http.json(`${task.path}/signals/go`, { clientSignalId: 'go' }, task.headers);

export async function resume(system: Taskreel, task: Task, result = 0): Promise<void> {
  await signal(system, task);
  await system.follow(task, 0);
  strictEqual((await view(system, task)).result, result);
}

import { RefusalError } from '../core/errors.js';
import type { Store } from '../store/store.js';

const STARTS_AT_ONCE = 200;
/** Then the timer is set again, so that one alarm is not held past its lease. */
const MAX_ROUNDS = 10;

/** Idempotent. A misspelt type is refused, or the operator would believe that the real one was paused. */
export async function setPaused(store: Store, type: string, paused: boolean): Promise<void> {
  if (!(await store.catalog.current(type))) {
    throw new RefusalError('UNKNOWN_TASK_TYPE', `No worker has announced the task type ${JSON.stringify(type)}.`);
  }
  await (paused ? store.pauses.pause(type) : store.pauses.resume(type));
}

/** Queues the starts that a pause held, if it is over. They have their concurrency slots already. */
export async function releaseHeldStarts(store: Store, type: string): Promise<void> {
  const { pauses, tasks, turns } = store;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const paused = await pauses.isPaused(type);
    const entries = await pauses.front(type, paused ? 1 : STARTS_AT_ONCE);
    if (entries.length === 0) return;
    if (paused) return pauses.lookAgain(type, 'later');
    const records = await Promise.all(entries.map((entry) => tasks.find(entry.task)));
    await Promise.all(
      entries.map(async (entry, index) => {
        const task = records[index];
        // A new id, or the broker would drop the item as a repeat of the one that was held.
        if (task?.status === 'ACCEPTED')
          await turns.enqueue(task, 0, `${task.life}.held-${entry.sequence}.${task.revision}`);
        await pauses.remove(entry);
      }),
    );
  }
  await pauses.lookAgain(type, 'now');
}

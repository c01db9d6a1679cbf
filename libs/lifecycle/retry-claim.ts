import type { TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';

// A task's answers pass to one retry. That takes three writes, and the writer may die between any two:
//
//   1. `answersFor` on the old task names the new one. No other id gets the answers from then on.
//   2. The new task is created. If it was not, a repeat of the request still finds the answers its own.
//   3. `retriedAs` on the old task closes the matter, so the same id gets none after a deletion either.
//
// Each rewrite of a record starts its retention anew, so a task is rewritten for its first retry alone.

/** Resolves true if the answers of `old` are for the task `taskId`, which does not exist yet. */
export async function claimAnswers(store: Store, old: TaskRecord, taskId: string): Promise<boolean> {
  // The caller's copy may be from before an earlier task of this id was deleted.
  const fresh = await store.tasks.find(old);
  const standing =
    fresh &&
    (await store.tasks.amend(fresh, ({ answersFor, retriedAs }) =>
      (answersFor ?? retriedAs) === undefined ? { answersFor: taskId } : undefined,
    ));
  return standing?.answersFor === taskId && standing.retriedAs === undefined;
}

/** Records a retry on the task that it retries. Idempotent, and repeated before the retry is removed. */
export async function markRetried(store: Store, { id, retryOf }: TaskRecord): Promise<void> {
  const old =
    retryOf?.life === undefined ? undefined : await store.tasks.find({ id: retryOf.taskId, life: retryOf.life });
  if (old)
    await store.tasks.amend(old, ({ retriedAs, deleted }) => (retriedAs || deleted ? undefined : { retriedAs: id }));
}

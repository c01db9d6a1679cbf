import type { TaskRecord } from '../../core/task-record.js';
import type { Stored } from '../broker.js';
import type { Store } from '../store.js';
import { endWithoutWorker, followUp } from './ending.js';
import { pin } from './move.js';

/** How long a record may trail the entries that are written before it. */
export const SETTLE_MS = 10_000;

/** Removes what an ended task stored. Its index entries follow, and the record last, so that a crash leaves the job. */
export async function purgeTask(store: Store, task: TaskRecord): Promise<void> {
  await followUp(store, task);
  await store.log.purge(task);
  if (!task.end?.plain || task.deleted) {
    const keys = `${task.life}.*`;
    await Promise.all([store.blobs.purge(task.life), store.receipts.purge(keys), store.suspensions.purge(keys)]);
  }
}

/** Removes a batch of index entries once each of its tasks is purged. */
export async function pruneIndex(
  store: Store,
  stored: Stored | undefined,
  purged?: ReadonlySet<string>,
): Promise<boolean> {
  if (!stored) return false;
  const young = Date.now() - stored.at < SETTLE_MS;
  for (const entry of store.index.decode(stored).entries.reverse()) {
    if (purged?.has(entry.life)) continue;
    const task = await store.tasks.find(entry);
    if (!task && young) return false;
    // A late input may stand in a log that was purged, so the terminal commit is what counts.
    if (task && !task.deleted && (!task.end || (await store.log.has(task, task.end.sequence)))) return false;
  }
  await store.broker.remove(store.index.place.name, stored.sequence);
  return true;
}

/** Ends a task that is marked as deleted, and removes it. Idempotent. */
export async function finishDeletion(store: Store, task: TaskRecord): Promise<void> {
  const ended = task.end ? task : await endWithoutWorker(store, task, () => true);
  if (!ended?.end) return;
  await purgeTask(store, ended);
  for (const sequence of task.indexSequences) await pruneIndex(store, await store.index.at(sequence));
  // The orchestrator may never see the ended record, so it is told that a slot is free.
  if (task.line) await store.work.arm({ kind: 'line', line: task.line, dueAt: Date.now() });
  await store.tasks.remove(ended);
}

/** Deletes a task in any state. Once the mark is written it is hidden, and the orchestrator finishes what this cannot. */
export async function deleteTask(store: Store, task: TaskRecord): Promise<void> {
  // A record is rewritten only once its log holds something, which keeps its segment.
  if (task.status === 'ACCEPTED') await pin(store, task);
  const marked = await store.tasks.amend(task, (current) => (current.deleted ? undefined : { deleted: true }));
  if (marked) await finishDeletion(store, marked);
}

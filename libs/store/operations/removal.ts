import type { TaskRecord } from '../../core/task-record.js';
import type { Stored } from '../broker.js';
import type { Store } from '../store.js';
import { endWithoutWorker, followUp } from './ending.js';

/** How long a record may trail the entries that are written before it. */
export const SETTLE_MS = 10_000;

/** Removes an ended task and all that it stored. The record goes last, so whoever finds it can finish the job. */
export async function removeTask(store: Store, task: TaskRecord): Promise<void> {
  await followUp(store, task);
  await store.log.purge(task);
  if (!task.end?.plain || task.deleted) {
    const keys = `${task.life}.*`;
    await Promise.all([store.blobs.purge(task.life), store.receipts.purge(keys), store.suspensions.purge(keys)]);
  }
  await store.tasks.remove(task);
}

/** Removes a batch of index entries once none of its tasks is left. */
export async function pruneIndex(store: Store, stored: Stored | undefined): Promise<boolean> {
  if (!stored || Date.now() - stored.at < SETTLE_MS) return false;
  for (const entry of store.index.decode(stored).entries.reverse()) if (await store.tasks.find(entry)) return false;
  await store.broker.remove(store.index.place.name, stored.sequence);
  return true;
}

/** Ends a task that is marked as deleted, and removes it. Idempotent. */
export async function finishDeletion(store: Store, task: TaskRecord): Promise<void> {
  const ended = task.end ? task : await endWithoutWorker(store, task, () => true);
  if (!ended?.end) return;
  await removeTask(store, ended);
  for (const sequence of task.indexSequences) await pruneIndex(store, await store.index.at(sequence));
  // The orchestrator may never see the ended record, so it is told that a slot is free.
  if (task.line) await store.work.arm({ kind: 'line', line: task.line, dueAt: Date.now() });
}

/** Deletes a task in any state. Once the mark is written it is hidden, and the orchestrator finishes what this cannot. */
export async function deleteTask(store: Store, task: TaskRecord): Promise<void> {
  const marked = await store.tasks.amend(task, (current) => (current.deleted ? undefined : { deleted: true }));
  if (marked) await finishDeletion(store, marked);
}

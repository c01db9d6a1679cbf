import { refOf, type TaskRecord } from '../core/task-record.js';
import { MissingBlobError } from '../store/blobs.js';
import { StorageFullError, type Stored } from '../store/broker.js';
import { retryWhileUnavailable } from '../store/retrying.js';
import type { Store } from '../store/store.js';
import { eraseTurn } from './conversation/erasure.js';
import { nextTurn } from './conversation/line.js';
import { endWithoutWorker, followUp } from './ending.js';
import { pin } from './move.js';

const SETTLED_KEY = 'index-settled';
const CHILDREN_AT_ONCE = 20;
/** A cluster takes a second or two to count what was freed. */
const TRIES_AFTER_FREEING = 16;

/** Removes what an ended task stored. Its index entries follow, and the record last, so that a crash leaves the job. */
export async function purgeTask(store: Store, task: TaskRecord): Promise<void> {
  await followUp(store, task);
  await store.pauses.forget(task.type, task);
  if (task.turn) {
    if (task.deleted) await eraseTurn(store, task);
    // The orchestrator may never see the ended record, so it is told to look at the next turn.
    const next = await nextTurn(store, task);
    if (next?.status === 'ACCEPTED') await store.work.arm({ kind: 'task', task: refOf(next), dueAt: Date.now() });
  }
  await store.log.purge(task);
  if (!task.end?.plain || task.deleted) {
    const keys = `${task.life}.*`;
    await Promise.all([store.blobs.purge(task.life), store.receipts.purge(keys), store.suspensions.purge(keys)]);
  }
}

/** Says that the index up to this sequence is too old for any gateway to be still writing a record that it names. */
export async function settleIndex(store: Store, sequence: number): Promise<void> {
  const bucket = store.catalog.bucket<{ sequence: number }>();
  const { record } = await bucket.create(SETTLED_KEY, { sequence });
  await bucket.update(SETTLED_KEY, (old) => (old.sequence < sequence ? { ...old, sequence } : undefined), record);
}

async function isSettled(store: Store, sequence: number): Promise<boolean> {
  return sequence <= ((await store.catalog.bucket<{ sequence: number }>().read(SETTLED_KEY))?.sequence ?? 0);
}

/** Removes a batch of index entries once each of its tasks is purged. */
export async function pruneIndex(
  store: Store,
  stored: Stored | undefined,
  purged?: ReadonlySet<string>,
): Promise<void> {
  if (!stored) return;
  let settled = false;
  for (const entry of store.index.decode(stored).entries.reverse()) {
    if (purged?.has(entry.life)) continue;
    const task = await store.tasks.find(entry);
    if (!task && !(settled ||= await isSettled(store, stored.sequence))) return;
    // A late input may stand in a log that was purged, so the terminal commit is what counts.
    if (task && !task.deleted && (!task.end || (await store.log.has(task, task.end.sequence)))) return;
  }
  await store.broker.remove(store.index.place.name, stored.sequence);
}

/** A child holds what its parent passed to it. Only the parent's log names the children, so they go first. */
async function deleteChildren(store: Store, parent: TaskRecord): Promise<void> {
  const ids: string[] = [];
  try {
    for await (const entry of store.log.entries(parent)) {
      if (entry.kind === 'start' && entry.type === 'CHAINED_INVOKE' && entry.target) ids.push(entry.target);
    }
  } catch (error) {
    // The blobs are purged only after the children have gone.
    if (!(error instanceof MissingBlobError)) throw error;
  }
  while (ids.length > 0) {
    const deleting = ids.splice(0, CHILDREN_AT_ONCE).map(async (id) => {
      const child = await store.tasks.read(id);
      if (child?.parent?.life === parent.life) await deleteTask(store, child);
    });
    await Promise.all(deleting);
  }
}

/** Ends a task that is marked as deleted, and removes it with its children. Idempotent. */
export async function finishDeletion(store: Store, task: TaskRecord): Promise<void> {
  const ended = task.end ? task : await endWithoutWorker(store, task, () => true);
  if (!ended?.end) return;
  if (!ended.end.plain) await deleteChildren(store, ended);
  await purgeTask(store, ended);
  await store.search.remove([ended]);
  await store.webhooks.erase(ended);
  for (const sequence of task.indexSequences) await pruneIndex(store, await store.index.at(sequence));
  // The orchestrator may never see the ended record, so it is told that a slot is free.
  if (task.line) await store.work.arm({ kind: 'line', line: task.line, dueAt: Date.now() });
  await store.tasks.remove(ended);
}

/** Deletes a task in any state. Once the mark is written it is hidden, and the orchestrator finishes what this cannot. */
export async function deleteTask(store: Store, task: TaskRecord): Promise<void> {
  if (task.status === 'ACCEPTED') await pin(store, task);
  const markAndFinish = async (): Promise<void> => {
    const marked = await store.tasks.amend(task, (current) => (current.deleted ? undefined : { deleted: true }));
    if (marked) await finishDeletion(store, marked);
  };
  try {
    await markAndFinish();
  } catch (error) {
    if (!(error instanceof StorageFullError && (await freeSpaceOf(store, task)))) throw error;
    let tries = 0;
    await retryWhileUnavailable(markAndFinish, () => ++tries === TRIES_AFTER_FREEING);
  }
}

/** The mark is a write, which full storage refuses. An ended task's log can go first, unless a parent may still need it. */
async function freeSpaceOf(store: Store, task: TaskRecord): Promise<boolean> {
  const parent = task.parent && (await store.tasks.find(task.parent));
  if (!task.end || (parent && !parent.end)) return false;
  if (!task.end.plain) await deleteChildren(store, task);
  await store.log.purge(task);
  await store.blobs.purge(task.life);
  return true;
}

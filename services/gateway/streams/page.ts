import type { TaskRecord } from '../../../libs/core/index.js';
import type { LoggedCommit, Store } from '../../../libs/store/index.js';
import { Batch } from './batch.js';

/** Most readers are only a little behind, and a poll wants few events, so a reader's pages start small and grow. */
export const FIRST_PAGE_COMMITS = 32;
const MAX_PAGE_COMMITS = 1000;
const PAGE_BYTES = 1024 * 1024;

export function nextPageCommits(commits: number): number {
  return Math.min(commits * 8, MAX_PAGE_COMMITS);
}

export async function loadBatch(store: Store, task: TaskRecord, commit: LoggedCommit): Promise<Batch> {
  return new Batch(task.id, commit, await store.log.events(commit));
}

/** A log is purged only after its record has its end. What is in it then was put there by a stale writer. */
export async function isPurged(store: Store, task: TaskRecord): Promise<boolean> {
  const record = task.end ? task : await store.tasks.find(task);
  return !record || (record.end !== undefined && !(await store.log.has(task, record.end.sequence)));
}

/** The commits from a sequence on, of which the caller knows that there was one. Empty if it is gone. */
export async function readPage(store: Store, task: TaskRecord, from: number, maxCommits: number): Promise<Batch[]> {
  const commits = await store.log.read(task, from, maxCommits);
  // A replica may lag. If the leader has nothing either, the log was purged or put back.
  if (commits.length === 0) {
    const next = await store.log.next(task, from);
    if (!next) return [];
    commits.push(next);
  }
  // Envelopes, and events that were spilled to a blob, make a page larger than what was read.
  const page: Batch[] = [];
  let bytes = 0;
  for (const commit of commits) {
    const batch = await loadBatch(store, task, commit);
    page.push(batch);
    bytes += batch.bytes;
    if (batch.terminal || bytes > PAGE_BYTES) break;
  }
  return page;
}

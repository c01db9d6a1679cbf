import { setTimeout } from 'node:timers/promises';
import type { Commit } from '../../../libs/core/commit.js';
import type { TaskRecord } from '../../../libs/core/task-record.js';
import type { Store } from '../../../libs/store/index.js';
import { HttpError } from '../http-error.js';
import { Batch } from './batch.js';

const PAGE_BYTES = 512 * 1024;
const LAG_RETRY_DELAYS_MS = [5, 20, 50, 150, 400, 1000];

export async function loadBatch(store: Store, task: TaskRecord, commit: Commit): Promise<Batch> {
  return new Batch(task.id, commit, await store.log.events(commit));
}

/** The commits from a sequence on, of which the caller knows that there is one. An empty answer is a replica's lag. */
export async function readPage(store: Store, task: TaskRecord, fromSequence: number): Promise<Batch[]> {
  const read = (): Promise<readonly Commit[]> => store.log.read(task, fromSequence, { maxBytes: PAGE_BYTES });
  let commits = await read();
  for (const delayMs of LAG_RETRY_DELAYS_MS) {
    if (commits.length > 0) break;
    await setTimeout(delayMs);
    commits = await read();
  }
  if (commits.length === 0) throw new HttpError('SERVICE_UNAVAILABLE', "The task's log cannot be read just now.");

  // Spilled events count only once loaded, so the bound is applied again.
  const page: Batch[] = [];
  let bytes = 0;
  for (const commit of commits) {
    const batch = await loadBatch(store, task, commit);
    page.push(batch);
    bytes += batch.bytes;
    if (batch.terminal || bytes > PAGE_BYTES * 4) break;
  }
  return page;
}

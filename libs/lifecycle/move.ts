import { RefusalError } from '../core/errors.js';
import type { Phase } from '../core/task-state.js';
import type { TaskRecord } from '../core/task-record.js';
import { LogWriter } from '../store/log-writer.js';
import type { Store } from '../store/store.js';
import { wakeWhenDue } from './delivery.js';

/** Puts a task on another version of its type. The orchestrator then takes it from the old version's workers. */
export async function moveTask(store: Store, task: TaskRecord, version: string): Promise<void> {
  const view = await store.catalog.view();
  if (!view.version(task.type, version)) {
    const known = (view.types.get(task.type) ?? []).map((type) => JSON.stringify(type.version)).join(', ');
    throw new RefusalError('UNKNOWN_VERSION', `The type has no version ${JSON.stringify(version)}. It has ${known}.`);
  }
  await pin(store, task);
  const moved = await store.tasks.amend(task, (current) => (current.end ? undefined : { version, moved: true }));
  if (!moved || moved.end) throw new RefusalError('TASK_ENDED', 'The task has ended, so it cannot be moved.');
}

/**
 * Gives a task that has not started an empty commit. Call it before rewriting a record: retention goes through
 * records in the order of their last write, so it could miss this one and delete its segment for looking empty.
 */
export async function pin(store: Store, task: TaskRecord): Promise<void> {
  if (!(await store.log.head(task))) await store.log.appendUnfenced(task, {}, 'pin');
}

/** Parks the task for its record's version, if `due` says so, which ends any claim and any older work item. */
export async function requeue(store: Store, task: TaskRecord, due: (phase: Phase) => boolean): Promise<void> {
  const writer = new LogWriter(store.log, task);
  await writer.catchUp();
  const mark = { phase: 'parked' as const, version: task.version, wakeAt: Date.now() };
  await writer.write(({ phase }) => (phase.phase !== 'ended' && due(phase) ? { mark } : undefined));
  await wakeWhenDue(store, task, writer.state.phase);
}

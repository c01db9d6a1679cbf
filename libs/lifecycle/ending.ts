import { cancelled, childReport, endingDraft } from '../core/ending.js';
import type { TaskEnd, TaskRecord } from '../core/task-record.js';
import { emptyState, type TaskState } from '../core/task-state.js';
import { MissingBlobError } from '../store/blobs.js';
import { LogWriter } from '../store/log-writer.js';
import type { Store } from '../store/store.js';
import { cancelTask } from './cancellation.js';
import { closeTurn } from './conversation/line.js';
import { unfinishedLine } from './creation.js';
import { appendInput, wakeForInput } from './delivery.js';
import { markRetried } from './retry-claim.js';

/** The longest payload that is copied to a record. */
const SHORT_LENGTH = 2000;

/** Announces a log's end, and copies it to the record. Idempotent. Resolves with the record that stands. */
export function recordEnd(store: Store, task: TaskRecord, state: TaskState): Promise<TaskRecord | undefined> {
  const { phase, startedAt, lastEvent } = state;
  if (phase.phase !== 'ended') return Promise.resolve(task);
  const event =
    lastEvent && lastEvent.payload.length <= SHORT_LENGTH
      ? { id: lastEvent.id, type: lastEvent.type, payload: lastEvent.payload }
      : undefined;
  if (task.awaited) store.endNotices.send(task, event);
  return store.tasks.amend(task, (current) => {
    if (current.end) return undefined;
    const { attachments, retryOf, startAt, timeoutMs, cancel, payload } = current;
    const extras = state.hasExtras || (attachments ?? retryOf ?? startAt ?? timeoutMs ?? cancel) !== undefined;
    const end: TaskEnd = {
      at: lastEvent?.at ?? Date.now(),
      sequence: phase.sequence,
      event,
      progress: state.progress === undefined ? undefined : shortProgress(state.progress),
      usage: state.usage,
      generation: state.continuation?.generation,
      plain: !extras && 'value' in payload,
    };
    if (phase.status === 'FAILED' && lastEvent && !end.event) end.errorCode = JSON.parse(lastEvent.payload).code;
    return { status: phase.status, startedAt, end };
  });
}

function shortProgress(payload: string): TaskEnd['progress'] {
  const progress: NonNullable<TaskEnd['progress']> = JSON.parse(payload);
  return payload.length > SHORT_LENGTH ? { progress: progress.progress } : progress;
}

/** Ends a task as cancelled without its worker, if `due` says so. The fence stops a worker that still holds it. */
export async function endWithoutWorker(
  store: Store,
  task: TaskRecord,
  due: (state: TaskState) => boolean,
): Promise<TaskRecord | undefined> {
  const writer = new LogWriter(store.log, task);
  await writer.catchUp();
  // The log is also empty once the task has been removed, and writing would then bring it back.
  if (writer.state.head === 0) {
    const current = await store.tasks.find(task);
    if (!current || current.end) return current;
  }
  const ending = cancelled(task.cancel ?? { reason: 'deleted' });
  await writer.write((state) =>
    state.phase.phase !== 'ended' && due(state) ? endingDraft(state, ending, Date.now()) : undefined,
  );
  store.broker.broadcast(store.names.hint('input'), task.life);
  return recordEnd(store, task, writer.state);
}

/** All that must follow a task's end, but for starting the next in its line. Idempotent. */
export async function followUp(store: Store, task: TaskRecord): Promise<void> {
  if (task.turn) await closeTurn(store, task);
  if (task.line) await store.lines.leave(task.line.id, task);
  if (task.counted) await store.lines.leave(unfinishedLine(task.ownerId), task);
  if (task.parent) await reportToParent(store, task, task.parent);
  if (task.end?.plain) return;
  await markRetried(store, task);
  await store.work.disarm(task.life);
  for (const childId of (await finalState(store, task)).children.values()) {
    const child = await store.tasks.get(childId);
    if (child) await cancelTask(store, child, 'parent_ended');
  }
}

/**
 * Empty once the log is purged. An input that landed after the purge may name a blob that is gone, and failing on that
 * would keep the task from ever being removed.
 */
async function finalState(store: Store, task: TaskRecord): Promise<TaskState> {
  try {
    return await store.log.state(task);
  } catch (error) {
    if (error instanceof MissingBlobError && task.end && !(await store.log.has(task, task.end.sequence))) {
      return emptyState();
    }
    throw error;
  }
}

async function reportToParent(store: Store, child: TaskRecord, link: NonNullable<TaskRecord['parent']>): Promise<void> {
  const parent = await store.tasks.find(link);
  if (!parent || parent.end) return;
  const input = childReport(child.id, link.operationId, await finalState(store, child));
  // A child's log is purged only after its report, so an empty one has been reported already.
  if (input) await wakeForInput(store, parent, await appendInput(store, parent, { input }));
}

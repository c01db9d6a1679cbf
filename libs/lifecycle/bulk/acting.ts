import {
  BULK_PART_TASKS,
  withOutcomes,
  type BulkOutcome,
  type BulkRecord,
  type BulkTarget,
} from '../../core/bulk-action.js';
import { currentTurns } from '../../core/conversation/history.js';
import { RefusalError } from '../../core/errors.js';
import { hashOf, taskIdFor } from '../../core/ids.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { Logger } from '../../process/logger.js';
import { BrokerUnavailableError } from '../../store/broker.js';
import type { Store } from '../../store/store.js';
import { answerQuestion } from '../actions.js';
import { cancelTask } from '../cancellation.js';
import { moveTask } from '../move.js';
import { deleteTask } from '../removal.js';
import { retryTask } from '../retry.js';

const DONE: BulkOutcome = { outcome: 'done' };
const ENDED = 'It has ended.';
const NO_MISMATCH = 'It is not stopped by code that does not match.';

const skipped = (reason: string): BulkOutcome => ({ outcome: 'skipped', reason });

/** As far as the record tells. */
export function reasonToSkip(
  { action, version }: Pick<BulkRecord, 'action' | 'version'>,
  task: TaskRecord,
): string | undefined {
  switch (action) {
    case 'retry':
      if (!task.end || task.status === 'COMPLETED') return 'It has not failed or been cancelled.';
      if (task.parent) return "It is a child. Its parent's retry starts it again.";
      return task.retriedAs === undefined ? undefined : 'It was already retried.';
    case 'cancel':
      return task.end ? ENDED : task.cancel && 'It is already being cancelled.';
    case 'move':
      return task.end ? ENDED : task.version === version ? 'It is already on that version.' : undefined;
    case 'resume':
      return task.end ? ENDED : task.questions?.mismatch === undefined ? NO_MISMATCH : undefined;
    case 'delete':
      return undefined;
  }
}

/** By the conversation's history, which takes a turn in a moment after its end. Until then `retryTask` decides. */
export async function reasonToSkipTurn(store: Store, task: TaskRecord): Promise<string | undefined> {
  const entries = (await store.conversations.ofTurn(task)?.entries()) ?? [];
  if (!entries.some(({ life }) => life === task.life)) return undefined;
  const isNewest = currentTurns(entries).at(-1)?.entry.life === task.life;
  return isNewest ? undefined : 'Only the newest turn of a conversation can be retried.';
}

/**
 * Takes a bulk action one part further. Writing its record brings it back here for the next. A part is repeated after
 * a crash, so each action must have no second effect, and must know its own first one.
 */
export async function advanceBulkAction(store: Store, seen: BulkRecord, logger: Logger): Promise<void> {
  const bulk = await store.bulk.get(seen.id);
  // A newer record has its own delivery.
  if (bulk?.revision !== seen.revision || bulk.endedAt !== undefined) return;
  if (!bulk.begun) {
    await store.bulk.amend(bulk, ({ begun, endedAt }) =>
      begun || endedAt !== undefined ? undefined : { begun: true },
    );
    return;
  }
  const key = store.bulk.partKey(bulk, bulk.partsDone);
  let part = await store.bulk.parts.read(key);
  if (part?.targets.some(({ outcome }) => !outcome)) {
    const targets = await actOnAll(store, bulk, part.targets, logger);
    part =
      (await store.bulk.parts.write(key, { ...part, targets }, part.revision)) ?? (await store.bulk.parts.read(key));
  }
  const partsDone = bulk.partsDone + 1;
  await store.bulk.amend(bulk, (current) => {
    if (current.partsDone !== bulk.partsDone) return undefined;
    const over = current.stopAsked === true || partsDone * BULK_PART_TASKS >= bulk.total;
    return { ...withOutcomes(current, part?.targets ?? []), partsDone, endedAt: over ? Date.now() : undefined };
  });
}

async function actOnAll(store: Store, bulk: BulkRecord, targets: BulkTarget[], logger: Logger): Promise<BulkTarget[]> {
  const tasks = await Promise.all(
    targets.map(async (target) => (target.outcome ? undefined : store.tasks.find(target))),
  );
  // A retry that is about to be refused stands in its conversation's line for a moment, and would get the next refused too.
  const lastOfConversation = new Map<string, Promise<unknown>>();
  const acting = targets.map(async (target, index) => {
    if (target.outcome) return target;
    const task = tasks[index];
    const key = task?.turn ? hashOf(task.ownerId, task.conversationId ?? '') : target.life;
    const outcome = Promise.resolve(lastOfConversation.get(key)).then(() => outcomeFor(store, bulk, task, logger));
    lastOfConversation.set(key, outcome);
    return { ...target, ...(await outcome) };
  });
  return Promise.all(acting);
}

async function outcomeFor(
  store: Store,
  bulk: BulkRecord,
  task: TaskRecord | undefined,
  logger: Logger,
): Promise<BulkOutcome> {
  try {
    if (task && !task.deleted) return await act(store, bulk, task);
    return bulk.action === 'delete' ? DONE : skipped('It no longer exists.');
  } catch (error) {
    if (error instanceof BrokerUnavailableError) throw error;
    if (error instanceof RefusalError) {
      return { outcome: error.code === 'TOO_MANY_UNFINISHED' ? 'failed' : 'skipped', reason: error.message };
    }
    logger.error({ err: error, taskId: task?.id, bulkActionId: bulk.id }, 'A bulk action failed on a task.');
    return { outcome: 'failed', reason: "An unexpected error, which is in the orchestrator's log." };
  }
}

async function act(store: Store, bulk: BulkRecord, task: TaskRecord): Promise<BulkOutcome> {
  switch (bulk.action) {
    case 'retry': {
      // The same for every bulk action, so that two which overlap start one retry between them.
      const clientRequestId = `retry_${hashOf('bulk retry', task.secret)}`;
      const retryTaskId = taskIdFor(task.ownerId, clientRequestId);
      const reason = reasonToSkip(bulk, task);
      if (task.retriedAs === retryTaskId && (await store.tasks.get(retryTaskId))) return { ...DONE, retryTaskId };
      if (reason !== undefined && task.retriedAs !== retryTaskId) return skipped(reason);
      await retryTask(store, task, { clientRequestId, operator: true, maxUnfinished: bulk.maxUnfinished });
      return { ...DONE, retryTaskId };
    }
    case 'cancel': {
      const reason = bulk.reason ?? 'An operator cancelled the task.';
      if (task.cancel?.reason === reason) return DONE;
      return (await cancelTask(store, task, reason)) ? DONE : skipped(ENDED);
    }
    case 'move':
      if (bulk.version !== undefined && task.version !== bulk.version) await moveTask(store, task, bulk.version);
      return DONE;
    case 'resume':
      return resume(store, bulk, task);
    case 'delete':
      await deleteTask(store, task);
      return DONE;
  }
}

async function resume(store: Store, bulk: BulkRecord, task: TaskRecord): Promise<BulkOutcome> {
  // The receipt of an earlier try. The task may have stopped again since, and must not be resumed twice.
  const receipt = await store.receipts.read(`${task.life}.${hashOf('action', bulk.id)}`);
  const suspendId = task.end ? undefined : task.questions?.mismatch;
  if (suspendId === undefined) return receipt ? DONE : skipped(NO_MISMATCH);
  const answer = { clientActionId: bulk.id, suspendId, actionType: 'resume' };
  try {
    const status = await answerQuestion(store, task, answer, () => undefined, { operator: true });
    return status === 'ACCEPTED' || status === 'DEDUPLICATED' ? DONE : skipped(NO_MISMATCH);
  } catch (error) {
    if (error instanceof RefusalError && error.code === 'IDEMPOTENCY_CONFLICT') return DONE;
    throw error;
  }
}

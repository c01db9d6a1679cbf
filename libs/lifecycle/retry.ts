import { mayRetry } from '../core/access.js';
import { childReport } from '../core/ending.js';
import { RefusalError } from '../core/errors.js';
import { fingerprint, keySecretOf, taskIdFor } from '../core/ids.js';
import { generationOf } from '../core/long-tasks/continuation.js';
import type { EarlierChild } from '../core/retry/inheritance.js';
import { planRetry, type RetryChoices } from '../core/retry/plan.js';
import type { TaskRecord } from '../core/task-record.js';
import { backOff } from '../store/retrying.js';
import type { Store } from '../store/store.js';
import { keptOutput } from './conversation/kept-output.js';
import { createTask, taskTypeFor, Upload, type CreateRequest } from './creation.js';
import { appendInput } from './delivery.js';
import { entriesOf, payloadOf } from './description.js';
import { recordEnd } from './ending.js';
import { claimAnswers, markRetried } from './retry-claim.js';

type Creation = ReturnType<typeof createTask>;

export interface RetryRequest extends Pick<CreateRequest, 'clientRequestId' | 'maxUnfinished' | 'traceparent'> {
  fromStep?: string;
  /** Whether an operator asks for it, rather than the owner. */
  operator?: boolean;
}

/**
 * Starts a new task from a failed or cancelled one, for the same owner and on the current version. It copies what it
 * keeps, so it does not depend on the old task staying.
 */
export async function retryTask(
  store: Store,
  old: TaskRecord,
  { fromStep, operator, ...request }: RetryRequest,
): Creation {
  const phase = await store.log.phase(old);
  if (phase.phase !== 'ended' || phase.status === 'COMPLETED') {
    const state = phase.phase === 'ended' ? 'has completed' : 'has not ended';
    throw new RefusalError('NOT_RETRYABLE', `Only a failed or cancelled task can be retried, and this one ${state}.`);
  }
  const type = await taskTypeFor(store, old.type, (current) => mayRetry({ operator }, current, old));
  const { ownerId, conversationId, priority, tags } = old;
  const creation = { ...request, ...(await payloadOf(store, old)), ownerId, conversationId, priority, tags, type };
  return createRetry(store, old, creation, { fromStep, operator });
}

/**
 * Starts the child of a task. If the parent is a retry, the child goes on from the one that had its place, whose
 * finished steps must not run again either. `giveUp` ends the wait for that one to stop.
 */
export async function startChildTask(
  store: Store,
  request: CreateRequest & Required<Pick<CreateRequest, 'parent'>>,
  earlier: readonly EarlierChild[],
  giveUp: () => boolean,
): Promise<void> {
  if (earlier.length > 0 && (await store.tasks.get(taskIdFor(request.ownerId, request.clientRequestId)))) return;
  for (const { taskId, restart } of earlier) {
    let old = await store.tasks.get(taskId);
    // Its parent's end cancelled it, and the orchestrator ends it if its clean-up does not.
    for (let looks = 1; old && !old.end; looks++) {
      if (giveUp()) return;
      await backOff(looks);
      old = await store.tasks.get(taskId);
    }
    if (!old?.parent || old.type !== request.type.type) continue;
    const newInput = fingerprint([(await payloadOf(store, old)).input]) !== fingerprint([request.input]);
    const fromStart = newInput || restart !== undefined;
    if (old.status !== 'COMPLETED' || fromStart) {
      return void (await createRetry(store, old, request, { fromStart, newInput, operator: restart === 'operator' }));
    }
    const { parent } = request;
    const report = childReport(
      taskIdFor(request.ownerId, request.clientRequestId),
      parent.operationId,
      await store.log.state(old),
    );
    if (report) return void (await appendInput(store, parent, { input: { ...report, at: Date.now() } }));
  }
  await createTask(store, request);
}

async function createRetry(
  store: Store,
  old: TaskRecord,
  request: CreateRequest,
  wishes: Omit<RetryChoices, 'taskId' | 'answersSpent'>,
): Creation {
  const taskId = taskIdFor(request.ownerId, request.clientRequestId);
  const entries = await entriesOf(store, old);
  let plan = planRetry(entries, { ...wishes, taskId });
  const upload = new Upload(store);
  for (const file of old.attachments ?? []) await upload.add(file, store.blobs.stream(old.life, file.blob));
  // Its end comes first, which the orchestrator would not count in a record that names a retry.
  if (!old.end) await recordEnd(store, old, await store.log.state(old));
  // An id that is taken makes no task, and must not use the answers up.
  if (plan.keepsAnswers && ((await store.tasks.read(taskId)) || !(await claimAnswers(store, old, taskId)))) {
    plan = planRetry(entries, { ...wishes, taskId, answersSpent: true });
  }
  const retryOf = { taskId: old.id, life: old.life, keySecret: keySecretOf(old), checkpoints: plan.checkpoints };
  const creation = await createTask(store, {
    ...request,
    upload,
    keptOutput: request.type.agent && (await keptOutput(store, old, plan.checkpoints)),
    retryOf: {
      ...retryOf,
      turn: old.turn,
      fromStep: wishes.fromStep,
      generation: generationOf(plan.checkpoints)?.generation,
    },
  });
  await markRetried(store, creation.task);
  return creation;
}

import { RefusalError } from '../core/errors.js';
import { checkpointsToKeep } from '../core/retry-plan.js';
import type { TaskRecord } from '../core/task-record.js';
import { mayRetry } from '../core/access.js';
import type { Store } from '../store/store.js';
import { createTask, taskTypeFor, Upload, type CreateRequest } from './creation.js';
import { entriesOf, payloadOf } from './description.js';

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
): Promise<{ task: TaskRecord; created: boolean }> {
  const phase = await store.log.phase(old);
  if (phase.phase !== 'ended' || phase.status === 'COMPLETED') {
    const state = phase.phase === 'ended' ? 'has completed' : 'has not ended';
    throw new RefusalError('NOT_RETRYABLE', `Only a failed or cancelled task can be retried, and this one ${state}.`);
  }
  const type = await taskTypeFor(store, old.type, (current) => mayRetry({ operator }, current, old));
  const checkpoints = checkpointsToKeep(await entriesOf(store, old), fromStep);
  const upload = new Upload(store);
  for (const file of old.attachments ?? []) await upload.add(file, store.blobs.stream(old.life, file.blob));
  return createTask(store, {
    ...request,
    ...(await payloadOf(store, old)),
    ownerId: old.ownerId,
    conversationId: old.conversationId,
    type,
    upload,
    retryOf: { taskId: old.id, fromStep, checkpoints },
  });
}

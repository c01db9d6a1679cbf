import type { ActionResponse } from '../../protocol/inputs.js';
import { answerDecision, assertAllowed, type Action } from '../core/decisions.js';
import { RefusalError } from '../core/errors.js';
import { fingerprint, hashOf } from '../core/ids.js';
import { refOf, type TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';
import { asItStands, settle, suspensionKey } from './suspensions.js';

/**
 * `checkPayload` is called with the question's JSON Schema, if it has one, and throws to leave the question open. The
 * answer counts as the owner's unless `caller` is an operator.
 */
export async function answerQuestion(
  store: Store,
  task: TaskRecord,
  action: Action,
  checkPayload: (schema: Record<string, unknown>) => void,
  caller?: { operator?: boolean },
): Promise<ActionResponse['status']> {
  const { clientActionId, suspendId, actionType } = action;
  const found = await store.suspensions.read(suspensionKey(task.life, suspendId));
  if (!found?.question) throw new RefusalError('SUSPENSION_NOT_FOUND', 'The task has no question with this suspendId.');
  const { event, payloadSchema, answeredBy } = await store.blobs.unpack(task.life, found.question);
  if (answeredBy === 'operator' && caller?.operator !== true) {
    throw new RefusalError('OPERATOR_ONLY', 'Only an operator can answer this question.');
  }
  assertAllowed(event, actionType);
  const standing = await asItStands(store, found);
  if (payloadSchema && standing.status === 'OPEN') checkPayload(payloadSchema);

  const print = fingerprint([clientActionId, suspendId, actionType, action.payload ?? {}]);
  const key = `${task.life}.${hashOf('action', clientActionId)}`;
  const { record: receipt } = await store.receipts.create(key, { task: refOf(task), fingerprint: print });
  if (receipt.fingerprint !== print) {
    throw new RefusalError('IDEMPOTENCY_CONFLICT', 'This clientActionId was used for another action or payload.');
  }

  const decision = answerDecision(found.operationId, action, Date.now());
  const { suspension, won } = await settle(store, standing, { status: 'RESOLVED', resolvedBy: print, decision });
  if (suspension.resolvedBy === print) return won ? 'ACCEPTED' : 'DEDUPLICATED';
  return suspension.status === 'EXPIRED' ? 'REJECTED_EXPIRED' : 'REJECTED_ALREADY_RESOLVED';
}

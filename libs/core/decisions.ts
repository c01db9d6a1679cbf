// How a question or callback ends. The services and the test runner both use these.
import type { EventPayload } from '../../protocol/events.js';
import { RefusalError } from './errors.js';
import { storedEvent } from './event.js';
import type { Decision } from './hand-off.js';
import type { ActionInput, ClosureInput } from './input.js';

export type Action = Pick<ActionInput, 'clientActionId' | 'suspendId' | 'actionType' | 'payload' | 'metadata'>;

export function assertAllowed({ allowedActions }: EventPayload<'TASK_SUSPENDED'>, actionType: string): void {
  if (allowedActions.includes(actionType)) return;
  const allowed = allowedActions.map((name) => JSON.stringify(name)).join(', ');
  throw new RefusalError('ACTION_NOT_ALLOWED', `The question allows ${allowed}, not ${JSON.stringify(actionType)}.`);
}

export function answerDecision(operationId: string, action: Action, at: number): Decision {
  const { suspendId, clientActionId, actionType } = action;
  const acceptedAt = new Date(at).toISOString();
  return {
    input: { ...action, kind: 'input', type: 'action', id: suspendId, operationId, at },
    event: storedEvent('TASK_ACTION_ACCEPTED', { suspendId, clientActionId, actionType, acceptedAt }),
  };
}

/** Clients are told when a question closes, but know nothing of callbacks. */
export function closureDecision(
  { id, operationId, question }: { id: string; operationId: string; question?: object },
  reason: ClosureInput['reason'],
  at: number,
): Decision {
  const closed = { suspendId: id, reason: reason === 'withdrawn' ? reason : ('expired' as const) };
  return {
    input: { kind: 'input', type: 'closure', id, operationId, reason, at },
    event: question && storedEvent('TASK_SUSPENSION_CLOSED', closed),
  };
}

import type { StoredError } from './checkpoint.js';
import type { Draft } from './commit.js';
import { storedEvent } from './event.js';
import type { Input } from './input.js';
import { TASK_ERROR, type TaskState } from './task-state.js';

export type TaskEnding =
  | { kind: 'completed'; resultJson: string }
  | { kind: 'failed'; code: string; retryable: boolean; error: StoredError; clientMessage?: string }
  | { kind: 'cancelled'; reason?: string };

/** A cancellation that is in the log was acknowledged, so it wins over any other outcome. */
export function finalEnding(state: TaskState, proposed: TaskEnding): TaskEnding {
  return state.cancel ? cancelled(state.cancel) : proposed;
}

/** The terminal commit. */
export function endingDraft(state: TaskState, proposed: TaskEnding, at: number): Required<Omit<Draft, 'landmarks'>> {
  const ending = finalEnding(state, proposed);
  switch (ending.kind) {
    case 'completed':
      return {
        mark: { phase: 'ended', status: 'COMPLETED' },
        entries: [],
        events: [{ type: 'TASK_COMPLETED', payload: `{"result":${ending.resultJson}}` }],
      };
    case 'failed': {
      const { code, retryable, error, clientMessage = error.message } = ending;
      return {
        mark: { phase: 'ended', status: 'FAILED' },
        entries: [{ kind: 'note', id: TASK_ERROR, key: 'error', value: JSON.stringify(error), at }],
        events: [storedEvent('TASK_FAILED', { code, message: clientMessage, retryable })],
      };
    }
    case 'cancelled':
      return {
        mark: { phase: 'ended', status: 'CANCELLED' },
        entries: [],
        events: [storedEvent('TASK_CANCELLED', { reason: ending.reason ?? 'cancelled' })],
      };
  }
}

export function cancelled({ reason, timedOut }: { reason: string; timedOut?: boolean }): TaskEnding {
  if (!timedOut) return { kind: 'cancelled', reason };
  return { kind: 'failed', code: 'TASK_TIMEOUT', retryable: true, error: { name: 'TaskTimeout', message: reason } };
}

export function timeoutReason(timeoutMs: number): string {
  return `The task did not end within its timeout of ${timeoutMs / 1000} s.`;
}

/** The input that tells a parent how its child ended. Undefined if the child's log shows no end. */
export function childReport(childId: string, operationId: string, child: TaskState): Input | undefined {
  const { lastEvent, error, phase } = child;
  if (phase.phase !== 'ended' || !lastEvent) return undefined;
  const base = { kind: 'input' as const, id: childId, operationId, at: lastEvent.at, usage: child.usage };
  const stopped: StoredError = { name: 'TaskCancelledError', message: 'The child task was cancelled.' };
  return phase.status === 'COMPLETED'
    ? { ...base, type: 'result', value: lastEvent.payload.slice('{"result":'.length, -1) }
    : { ...base, type: 'failure', error: error ?? stopped };
}

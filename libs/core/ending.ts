import type { StoredError } from './checkpoint.js';
import type { Draft } from './commit.js';
import { storedEvent } from './event.js';
import { TASK_ERROR, type TaskState } from './task-state.js';

export type TaskEnding =
  | { kind: 'completed'; resultJson: string }
  | { kind: 'failed'; code: string; retryable: boolean; error: StoredError }
  | { kind: 'cancelled'; reason?: string };

/** The terminal commit. A cancellation that is in the log was acknowledged, so it wins over any other outcome. */
export function endingDraft(state: TaskState, proposed: TaskEnding, at: number): Required<Draft> {
  const ending = state.cancel ? cancelled(state.cancel) : proposed;
  switch (ending.kind) {
    case 'completed':
      return {
        mark: { phase: 'ended', status: 'COMPLETED' },
        entries: [],
        events: [{ type: 'TASK_COMPLETED', payload: `{"result":${ending.resultJson}}` }],
      };
    case 'failed': {
      const { code, retryable, error } = ending;
      return {
        mark: { phase: 'ended', status: 'FAILED' },
        entries: [{ kind: 'note', id: TASK_ERROR, key: 'error', value: JSON.stringify(error), at }],
        events: [storedEvent('TASK_FAILED', { code, message: error.message, retryable })],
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

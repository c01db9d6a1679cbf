import type { Checkpoint } from '../../core/checkpoint.js';
import type { StoredEvent } from '../../core/event.js';
import { operationsOf } from '../../core/operations.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { Store } from '../../store/store.js';
import { readLog } from './history.js';

/**
 * The events of the operations that a retry keeps. Those do not run again, so an agent's retry begins with a copy, or
 * its message would lack all that was said and done before the failure.
 */
export async function keptOutput(store: Store, old: TaskRecord, kept: readonly Checkpoint[]): Promise<StoredEvent[]> {
  const finished = operationsOf(kept).filter(({ endedAt }) => endedAt !== undefined);
  const ids = new Set(finished.flatMap(({ id, target }) => [id, target ?? id]));
  const { events } = await readLog(store, old);
  return events
    .filter(({ payload }) => {
      // An output's id is its step's, with a name after it unless it is the step's usual output.
      if ('outputId' in payload) return ids.has(payload.outputId.replace(/[:/].*/s, ''));
      return 'suspendId' in payload && ids.has(payload.suspendId);
    })
    .map(({ type, payload }) => ({ type, payload: JSON.stringify(payload) }));
}

import type { CancelInput } from '../core/input.js';
import type { TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';
import { appendInput } from './delivery.js';

export function cancelInput(cancel: NonNullable<TaskRecord['cancel']>): CancelInput {
  return { kind: 'input', type: 'cancel', id: 'cancel', ...cancel };
}

/** Resolves false if the task had ended. Otherwise it will end as cancelled, or as failed if `timedOut`. */
export async function cancelTask(store: Store, task: TaskRecord, reason: string, timedOut?: boolean): Promise<boolean> {
  if (task.end) return false;
  const cancel = task.cancel ?? { at: Date.now(), reason, timedOut };
  // Write to the log before the record, for the reason given at `pin`.
  const sequence = await appendInput(store, task, { input: cancelInput(cancel) });
  const phase = await store.log.phase(task);
  if (phase.phase === 'ended') return !task.cancel && phase.sequence > sequence;
  const record = await store.tasks.amend(task, (current) => ((current.cancel ?? current.end) ? undefined : { cancel }));
  // The task may have ended and had its log purged meanwhile, which only the record would show.
  return record !== undefined && (record.end?.sequence ?? Infinity) > sequence;
}

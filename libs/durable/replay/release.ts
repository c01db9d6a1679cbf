import type { NoteCheckpoint, OperationType } from '../../core/checkpoint.js';
import { storedEvent } from '../../core/event.js';
import type { OperationRecord } from './history.js';
import { NONE } from './recorder.js';
import type { Run } from './run.js';

/** Marks an output that holds writes of an unfinished attempt, so that a takeover can withdraw them. */
export const OUTPUT_NOTE = 'output:';

export function recordedOutputIds(run: Run, id: string): Set<string> {
  return new Set(run.history.notes(id, OUTPUT_NOTE).keys());
}

export function withdrawOutput(run: Run, id: string, outputIds: Set<string> | undefined, reason: string): void {
  if (!outputIds?.size) return;
  const at = run.clock.now();
  const notes = [...outputIds].map((outputId): NoteCheckpoint => ({
    kind: 'note',
    id,
    at,
    key: OUTPUT_NOTE + outputId,
  }));
  const resets = [...outputIds].map((outputId) => storedEvent('TASK_OUTPUT_RESET', { outputId, reason }));
  outputIds.clear();
  run.recorder.append(notes, resets, 'now');
}

/**
 * Closes an operation that nothing awaits any more. What lives outside the log is closed before the finish is
 * appended, so a crash in between leaves the job to the next claim.
 */
export function release(run: Run, id: string, type: OperationType, target?: string, outputIds?: Set<string>): void {
  if (run.recorder.closed) return;
  const { journal } = run.host;
  const finish = (): void =>
    run.recorder.append([{ kind: 'finish', id, at: run.clock.now(), status: 'CANCELLED' }], NONE, 'now');
  if (type === 'CHAINED_INVOKE') return run.track(journal.cancelChild(id).then(finish));
  if (target && (type === 'SUSPENSION' || type === 'CALLBACK')) {
    // The host announces the withdrawal, which must not overtake the question.
    const withdrawn = run.recorder.whenFlushed().then(() => journal.withdrawSuspension(target));
    return run.track(withdrawn.then(finish));
  }
  run.recorder.together(() => {
    // Someone who presses "stop" keeps the text so far.
    if (!run.cancelInput) withdrawOutput(run, id, outputIds, 'abandoned');
    finish();
  });
}

export function releaseRecord(run: Run, record: OperationRecord): void {
  if (record.finish || record.reached) return;
  record.reached = true;
  const { id, type, target } = record.start;
  release(run, id, type, target, recordedOutputIds(run, id));
}

import { CAUSES_NOTE, HANDLER } from '../../core/retry/operation-tree.js';
import { causesIn } from '../api/error-origin.js';
import { NONE } from './recorder.js';
import type { Scope } from './scope.js';

/** Notes which operations made a context or the handler throw, so that a retry runs those again and no others. */
export function noteCauses({ id: scopeId, run }: Scope, thrown: unknown): void {
  const id = scopeId || HANDLER;
  const value = JSON.stringify(causesIn(thrown));
  // A virtual context fails again on every replay.
  if (run.history.note(id, CAUSES_NOTE) === value) return;
  run.sequencer.whenLive(() =>
    run.recorder.append([{ kind: 'note', id, at: run.clock.now(), key: CAUSES_NOTE, value }], NONE, 'soon'),
  );
}

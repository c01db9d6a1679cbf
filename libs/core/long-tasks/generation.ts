import type { Checkpoint } from '../checkpoint.js';
import type { Draft, Entry } from '../commit.js';
import { impliedNotes, type TaskState } from '../task-state.js';
import { continuationNotes, type Continuation } from './continuation.js';

/** A handler that does nothing but continue is slowed down after this many turns, or it would fill the log. */
export const MAX_EMPTY_RUNS = 100;
const EMPTY_RUN_DELAY_MS = 1000;

/** How a claim ends when the handler has called `ctx.continueWith`. */
export interface Continued {
  kind: 'continued';
  continuation: Continuation;
  inputJson: string;
}

export function delayAfter({ continuation: { emptyRuns = 0 } }: Continued): number {
  return emptyRuns > MAX_EMPTY_RUNS ? EMPTY_RUN_DELAY_MS : 0;
}

/** The commit that ends a generation. It must hold nothing else. `version` is the one that ran. */
export function continuationDraft(continued: Continued, version: string, at: number): Draft {
  return {
    mark: { phase: 'parked', version, wakeAt: at + delayAfter(continued) },
    entries: continuationNotes(continued.continuation, continued.inputJson, at),
  };
}

/** What a replay is given. `logged` comes from `keepGeneration`, and `kept` is what a retry took over. */
export function replayedEntries(
  state: TaskState,
  logged: readonly Entry[],
  kept: readonly Checkpoint[] = [],
  retryOf?: { keySecret?: string },
): Entry[] {
  if (state.continuation) return [...(state.signals?.inherited ?? []), ...logged];
  return [...kept, ...logged, ...impliedNotes(state, retryOf)];
}

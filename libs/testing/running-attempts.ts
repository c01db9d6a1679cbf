import type { JournalEntry } from '../durable/replay/journal.js';

/** The step attempts that one claim has started and not ended. */
export class RunningAttempts {
  readonly #ids = new Set<string>();

  /** Takes in a commit. True if it holds a checkpoint and a crash right after it would cut off no attempt. */
  isBetweenAttempts(entries: readonly JournalEntry[]): boolean {
    for (const entry of entries) {
      if (entry.kind === 'start' && entry.type === 'STEP') this.#ids.add(entry.id);
      else if (entry.kind === 'retry' || entry.kind === 'finish') this.#ids.delete(entry.id);
    }
    return this.#ids.size === 0 && entries.some((entry) => entry.kind !== 'input');
  }
}

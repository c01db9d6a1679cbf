import type { Mark } from '../core/commit.js';
import type { StoredEvent } from '../core/event.js';
import type { Input } from '../core/input.js';
import { keepGeneration } from '../core/long-tasks/continuation.js';
import { replayedEntries } from '../core/long-tasks/generation.js';
import { emptyState, fold } from '../core/task-state.js';
import type { JournalEntry } from '../durable/replay/journal.js';

export interface MemoryCommit {
  at: number;
  entries: readonly JournalEntry[];
  events: readonly StoredEvent[];
}

type Undated<Type> = Type extends Input ? Omit<Type, 'kind' | 'at'> : never;
export type NewInput = Undated<Input>;

/** One task's commits. It outlives every claim. */
export class MemoryLog {
  /** By the fold that the services use. */
  readonly state = emptyState();
  readonly #commits: MemoryCommit[] = [];
  readonly #generation: JournalEntry[] = [];
  readonly #watchers = new Set<(commit: MemoryCommit) => void>();
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  get commits(): readonly MemoryCommit[] {
    return this.#commits;
  }

  get entries(): JournalEntry[] {
    return this.#commits.flatMap((commit) => commit.entries);
  }

  /** What a claim replays. */
  get history(): JournalEntry[] {
    return replayedEntries(this.state, this.#generation);
  }

  get events(): StoredEvent[] {
    return this.#commits.flatMap((commit) => commit.events);
  }

  commit(entries: readonly JournalEntry[], events: readonly StoredEvent[], mark?: Mark): void {
    // Through JSON, as in a real log, so that nothing survives here that would not survive there.
    const commit = { at: this.#now(), entries: JSON.parse(JSON.stringify(entries)) as JournalEntry[], events };
    fold(this.state, { ...commit, mark, sequence: this.#commits.push(commit) });
    keepGeneration(this.#generation, commit.entries);
    for (const watcher of [...this.#watchers]) watcher(commit);
  }

  /** Drops a repeat of an input's id, and whatever comes after the task's end. */
  appendInput(input: NewInput, event?: StoredEvent): void {
    if (this.state.inputIds.has(input.id) || this.state.phase.phase === 'ended') return;
    this.commit([{ kind: 'input', at: this.#now(), ...input }], event ? [event] : []);
  }

  /** Calls `watcher` as each commit lands. Returns a function that stops that. */
  watch(watcher: (commit: MemoryCommit) => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }
}

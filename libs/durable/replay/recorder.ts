import type { Checkpoint } from '../../core/checkpoint.js';
import type { StoredEvent } from '../../core/event.js';
import type { Journal } from './journal.js';

export type Urgency = 'now' | 'soon';
export type OnCommit = (position: number) => void;

export const NONE: readonly never[] = [];

/** Appends to the journal, and knows which checkpoints are not yet durable. */
export class Recorder {
  eventCount: number;
  /** Once set, appends are dropped. */
  closed = false;

  readonly #journal: Journal;
  readonly #waiters = new Map<number, OnCommit>();
  readonly #flushes = new Map<number, (() => void)[]>();
  #appended = 0;
  #committed = 0;
  #group: { checkpoints: Checkpoint[]; events: StoredEvent[]; urgency: Urgency } | undefined;

  constructor(journal: Journal, eventCount: number) {
    this.#journal = journal;
    this.eventCount = eventCount;
  }

  get flushed(): boolean {
    return this.#committed >= this.#appended;
  }

  /** `onCommit` gets the position of the last checkpoint, of which there must be one. */
  append(
    checkpoints: readonly Checkpoint[],
    events: readonly StoredEvent[],
    urgency: Urgency,
    onCommit?: OnCommit,
  ): void {
    if (this.closed) return;
    this.#appended += checkpoints.length;
    this.eventCount += events.length;
    if (onCommit) this.#waiters.set(this.#appended, onCommit);
    const group = this.#group;
    if (!group) return this.#journal.append(checkpoints, events, urgency);
    group.checkpoints.push(...checkpoints);
    group.events.push(...events);
    if (urgency === 'now') group.urgency = urgency;
  }

  /** Resolves once every checkpoint appended so far is durable. */
  async whenFlushed(): Promise<void> {
    if (this.flushed) return;
    const count = this.#appended;
    await new Promise<void>((resolve) => {
      const flushes = this.#flushes.get(count) ?? [];
      this.#flushes.set(count, flushes);
      flushes.push(resolve);
    });
  }

  /** Whatever `appendAll` appends lands in one commit. */
  together(appendAll: () => void): void {
    if (this.#group) return appendAll();
    const group = (this.#group = { checkpoints: [], events: [], urgency: 'soon' as Urgency });
    try {
      appendAll();
    } finally {
      this.#group = undefined;
      const any = group.checkpoints.length + group.events.length > 0;
      if (any && !this.closed) this.#journal.append(group.checkpoints, group.events, group.urgency);
    }
  }

  /** Checkpoints come back in the order in which they were appended. */
  heardCheckpoint(position: number): void {
    const count = ++this.#committed;
    this.#waiters.get(count)?.(position);
    this.#waiters.delete(count);
    this.#flushes.get(count)?.forEach((resolve) => resolve());
    this.#flushes.delete(count);
  }
}

import { createHash } from 'node:crypto';
import { setImmediate, setTimeout } from 'node:timers';
import type { Checkpoint } from '../core/checkpoint.js';
import type { Draft } from '../core/commit.js';
import type { StoredEvent } from '../core/event.js';
import type { ChildRequest, Journal, JournalEntry, SuspensionRequest } from '../durable/replay/journal.js';
import type { MemoryLog } from './memory-log.js';
import type { MemorySuspensions } from './memory-suspensions.js';

const MAX_QUEUED = 1024;

/** What outlives a claim. */
export interface MemoryStore {
  readonly id: string;
  readonly log: MemoryLog;
  readonly suspensions: MemorySuspensions;
  startChild(request: ChildRequest): void;
  cancelChild(operationId: string): void;
}

/** One claim on a log in memory. What is appended in one turn of the event loop lands in the next, as one commit. */
export class MemoryJournal implements Journal {
  readonly history: readonly JournalEntry[];
  /** Set once `park` has given up the claim. */
  parked: { wakeAt: number | undefined; commitCount: number } | undefined;

  readonly #store: MemoryStore;
  readonly #later: (work: () => void) => void;
  readonly #unwatch: () => void;
  #listener: ((entries: readonly JournalEntry[]) => void) | undefined;
  #checkpoints: Checkpoint[] = [];
  #events: StoredEvent[] = [];
  #commitsRead: number;
  #commitsHeard = 0;
  #turn: Promise<void> | undefined;
  #held = true;

  constructor(store: MemoryStore, commitDelayMs = 0) {
    this.#store = store;
    this.#later = commitDelayMs > 0 ? (work) => setTimeout(work, commitDelayMs) : setImmediate;
    this.history = structuredClone(store.log.history);
    this.#commitsRead = store.log.commits.length;
    this.#unwatch = store.log.watch(() => void this.#nextTurn());
  }

  follow(listener: (entries: readonly JournalEntry[]) => void): void {
    this.#listener = listener;
    void this.#nextTurn();
  }

  append(checkpoints: readonly Checkpoint[], events: readonly StoredEvent[]): void {
    if (!this.#held) return;
    for (const checkpoint of checkpoints) this.#checkpoints.push(checkpoint);
    for (const event of events) this.#events.push(event);
    void this.#nextTurn();
  }

  room(): Promise<void> | undefined {
    return this.#checkpoints.length + this.#events.length < MAX_QUEUED ? undefined : this.#nextTurn();
  }

  async park(wakeAt: number | undefined): Promise<boolean> {
    const heard = this.#commitsHeard;
    do await this.#nextTurn();
    while (this.#held && this.#turn);
    if (!this.#held || this.#commitsHeard > heard) return false;
    this.cutOff();
    this.parked = { wakeAt, commitCount: this.#commitsRead };
    return true;
  }

  idFor(kind: 'question' | 'callback' | 'child' | 'idempotency', operationId: string): string {
    const hash = createHash('sha256').update(JSON.stringify([this.#store.id, kind, operationId]));
    return hash.digest('hex').slice(0, 32);
  }

  openSuspension(request: SuspensionRequest): Promise<void> {
    return this.#outside(() => this.#store.suspensions.open(request));
  }

  withdrawSuspension(id: string): Promise<void> {
    return this.#outside(() => this.#store.suspensions.withdraw(id));
  }

  startChild(request: ChildRequest): Promise<void> {
    return this.#outside(() => this.#store.startChild(request));
  }

  cancelChild(operationId: string): Promise<void> {
    return this.#outside(() => this.#store.cancelChild(operationId));
  }

  /** Loses the claim as a crash would: what is queued never lands, and the listener hears nothing more. */
  cutOff(): void {
    this.#held = false;
    this.#checkpoints = [];
    this.#events = [];
    this.#unwatch();
  }

  /** Gives up the claim with one last commit: whatever is queued, then `draft`. */
  release({ entries = [], events = [], mark }: Draft = {}): void {
    if (!this.#held) return;
    const last = { checkpoints: [...this.#checkpoints, ...entries], events: [...this.#events, ...events] };
    this.cutOff();
    if (last.checkpoints.length + last.events.length > 0) this.#store.log.commit(last.checkpoints, last.events, mark);
  }

  /** Gives up the claim with what is queued, and then the commit that begins the next generation. */
  continue(draft: Draft): void {
    if (!this.#held) return;
    this.#commit();
    this.release(draft);
  }

  async #outside(effect: () => void): Promise<void> {
    if (this.#held) effect();
    await this.#nextTurn();
  }

  #nextTurn(): Promise<void> {
    return (this.#turn ??= new Promise((resolve) => {
      this.#later(() => {
        this.#commit();
        this.#turn = undefined;
        this.#tell();
        resolve();
      });
    }));
  }

  #commit(): void {
    if (this.#checkpoints.length + this.#events.length === 0) return;
    this.#store.log.commit(this.#checkpoints.splice(0), this.#events.splice(0));
  }

  #tell(): void {
    const { commits } = this.#store.log;
    while (this.#held && this.#listener && this.#commitsRead < commits.length) {
      const entries = commits[this.#commitsRead++]?.entries ?? [];
      if (entries.length === 0) continue;
      this.#commitsHeard++;
      this.#listener(entries);
    }
  }
}

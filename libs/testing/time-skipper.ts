import { setImmediate } from 'node:timers';
import type { JournalEntry } from '../durable/replay/journal.js';
import type { VirtualClock } from './virtual-clock.js';

/**
 * After this long with no commit, time skips although a step runs; otherwise a wait that races a step which never ends
 * would take its real time. It is counted in ticks so that one long pause of the process is not taken for a stall.
 */
const STALL = { ticks: 10, tickMs: 100 };

/**
 * Moves a clock to the end of the next wait or retry delay once every task on it is parked. It never jumps toward the
 * time-out of a question, callback or signal, since the test may be about to send one.
 */
export class TimeSkipper {
  readonly #clock: VirtualClock;
  /** For each task, when each of its unfinished delays ends. */
  readonly #delays = new Map<string, Map<string, number>>();
  readonly #working = new Set<string>();
  #stall: NodeJS.Timeout | undefined;

  constructor(clock: VirtualClock) {
    this.#clock = clock;
  }

  working(taskId: string): void {
    this.#working.add(taskId);
  }

  parked(taskId: string): void {
    this.#working.delete(taskId);
    this.#skipIfIdle();
  }

  ended(taskId: string): void {
    this.#delays.delete(taskId);
    this.#watchForStall();
    this.parked(taskId);
  }

  observe(taskId: string, entries: readonly JournalEntry[]): void {
    const delays = this.#delays.get(taskId) ?? new Map<string, number>();
    for (const entry of entries) {
      if (entry.kind === 'input' || entry.kind === 'note') continue;
      const delayed = entry.kind === 'retry' || (entry.kind === 'start' && entry.type === 'WAIT');
      if (delayed && entry.dueAt !== undefined) delays.set(entry.id, entry.dueAt);
      else delays.delete(entry.id);
    }
    if (delays.size > 0) this.#delays.set(taskId, delays);
    else this.#delays.delete(taskId);
    this.#watchForStall();
  }

  /** For a delay that belongs to no one task. Undefined ends it. */
  delay(id: string, dueAt: number | undefined): void {
    if (dueAt === undefined) this.#delays.delete(id);
    else this.#delays.set(id, new Map([[id, dueAt]]));
    this.#watchForStall();
  }

  #watchForStall(): void {
    clearInterval(this.#stall);
    if (this.#delays.size === 0) return;
    let ticks = 0;
    this.#stall = setInterval(() => {
      if (++ticks % STALL.ticks === 0) this.#skip();
    }, STALL.tickMs);
  }

  #skipIfIdle(): void {
    setImmediate(() => {
      if (this.#working.size === 0 && this.#skip()) this.#skipIfIdle();
    });
  }

  /** Stops at the first timer on the way, so that things happen in the order in which they are due. */
  #skip(): boolean {
    const now = this.#clock.now();
    let target = Infinity;
    for (const delays of this.#delays.values()) {
      for (const dueAt of delays.values()) if (dueAt > now) target = Math.min(target, dueAt);
    }
    if (target === Infinity) return false;
    this.#clock.skipTo(Math.min(target, this.#clock.nextDueAt ?? target));
    return true;
  }
}

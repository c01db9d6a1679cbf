import { MAX_TIMEOUT_MS, type Clock } from '../durable/replay/clock.js';

interface Timer {
  dueAt: number;
  fire(): void;
}

/** Runs with real time, and can also jump ahead. */
export class VirtualClock implements Clock {
  #skippedMs = 0;
  #reading: number | undefined;
  readonly #timers = new Set<Timer>();
  #alarm: { dueAt: number; timeout: NodeJS.Timeout } | undefined;

  /** Stands still within one synchronous run, so that a wait's length can be read back exactly from its checkpoint. */
  now(): number {
    if (this.#reading === undefined) {
      this.#reading = Date.now();
      void Promise.resolve().then(() => (this.#reading = undefined));
    }
    return this.#reading + this.#skippedMs;
  }

  /** Returns a function that cancels the timer. */
  at(dueAt: number, fire: () => void): () => void {
    const timer = { dueAt, fire };
    this.#timers.add(timer);
    if (!this.#alarm || dueAt < this.#alarm.dueAt) this.#setAlarm(dueAt);
    return () => {
      this.#timers.delete(timer);
      if (this.#timers.size === 0) this.#setAlarm(undefined);
    };
  }

  /** Fires the timers on the way, earliest first. */
  skipTo(time: number): void {
    this.#skippedMs += Math.max(0, time - this.now());
    this.#fireDue();
  }

  get nextDueAt(): number | undefined {
    let next: number | undefined;
    for (const { dueAt } of this.#timers) next = Math.min(next ?? dueAt, dueAt);
    return next;
  }

  #fireDue(): void {
    const now = this.now();
    const due = [...this.#timers].filter((timer) => timer.dueAt <= now).sort((a, b) => a.dueAt - b.dueAt);
    for (const timer of due) if (this.#timers.delete(timer)) timer.fire();
    this.#setAlarm(this.nextDueAt);
  }

  #setAlarm(dueAt: number | undefined): void {
    clearTimeout(this.#alarm?.timeout);
    this.#alarm = undefined;
    if (dueAt === undefined) return;
    const delayMs = Math.min(Math.max(0, dueAt - this.now()), MAX_TIMEOUT_MS);
    this.#alarm = { dueAt, timeout: setTimeout(() => this.#fireDue(), delayMs) };
  }
}

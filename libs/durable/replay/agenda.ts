import type { Clock } from './clock.js';
import { Heap } from './heap.js';

interface Appointment {
  owner: { readonly runnable: boolean };
  fire(): void;
}

/**
 * Timers, and inputs by their time of arrival. Firing both in one order means that an answer sent just before a
 * deadline beats it, even if the task wakes long after both.
 */
export class Agenda {
  readonly #clock: Clock;
  readonly #wake: () => void;
  readonly #appointments = new Heap<Appointment>();
  #alarm: { dueAt: number; cancel(): void } | undefined;

  constructor(clock: Clock, wake: () => void) {
    this.#clock = clock;
    this.#wake = wake;
  }

  /** Forgotten if `owner` is no longer runnable by then. */
  add(dueAt: number, owner: Appointment['owner'], fire: () => void): void {
    this.#appointments.push(dueAt, { owner, fire });
    this.#wake();
  }

  /** Returns when the next one is due. Stops early once `held` says so. */
  fireDue(held: () => boolean): number | undefined {
    for (let next = this.#appointments.peek(); next && !held(); next = this.#appointments.peek()) {
      const { runnable } = next.value.owner;
      if (runnable && next.key > this.#clock.now()) return next.key;
      this.#appointments.removeFirst();
      if (runnable) next.value.fire();
    }
    return undefined;
  }

  setAlarm(dueAt: number | undefined): void {
    if (this.#alarm?.dueAt === dueAt) return;
    this.#alarm?.cancel();
    this.#alarm = undefined;
    if (dueAt === undefined) return;
    const cancel = this.#clock.at(dueAt, () => {
      this.#alarm = undefined;
      this.#wake();
    });
    this.#alarm = { dueAt, cancel };
  }
}

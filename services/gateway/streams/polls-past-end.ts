import { LruMap } from 'toad-cache';

const ANSWERED_AT_ONCE = 3;
const FORGET_AFTER_MS = 5000;
const REMEMBERED = 10_000;

/**
 * TaskBridge's Android SDK stops only at a terminal event, so given that event's id as its cursor it polls for ever.
 * This tells such a loop from a client that asks once and reads `Taskreel-Ended`.
 */
export class PollsPastEnd {
  readonly #runs = new LruMap<{ polls: number; forgetAt: number }>(REMEMBERED);

  /** Counts a long poll that has nothing left to read. True if it should sit out its wait. */
  isLooping(ownerId: string, taskId: string, waitMs: number): boolean {
    const key = `${taskId} ${ownerId}`;
    const now = performance.now();
    const run = this.#runs.get(key);
    const polls = run && now < run.forgetAt ? run.polls + 1 : 1;
    const looping = polls > ANSWERED_AT_ONCE;
    this.#runs.set(key, { polls, forgetAt: now + (looping ? waitMs : 0) + FORGET_AFTER_MS });
    return looping;
  }
}

import type { Backlog } from '../broker.js';

/** A queue is kept this many seconds of work deep, so that workers do not run dry between two looks. */
const DEPTH_SECONDS = 0.1;
/** At such a rate the orchestrator is busy too, and its pauses would let the workers run dry. */
const RACING_PER_SECOND = 500;
const RACING_DEPTH_SECONDS = 0.5;
/** The part of a queue's depth that may be used up between two looks. */
const SHARE_BETWEEN_LOOKS = 0.3;
/** A queue that finishes this many items a second may be deeper, as long as no owner has more than a few in it. */
const BRISK_PER_SECOND = 50;
const BRISK_DEPTH_SECONDS = 2;
export const FEW = 4;
const RATE_WINDOW_MS = 1000;
/** If many items finish soon after nothing was running, they are quick ones, and a shorter time shows their rate. */
const FROM_IDLE_WINDOW_MS = 100;

export interface QueueReading extends Backlog {
  /** Of all the workers that serve the queue. */
  slots: number;
  /** Tasks that are held back from the queue. */
  held: number;
}

/**
 * Estimates how many more items a work queue can take and stay shallow. An item in the queue can no longer be overtaken,
 * so a queue of slow tasks gets one only when a worker asks for it. A wrong estimate costs fairness, never a task.
 */
export class QueueGauge {
  held = 0;
  #lookedAt = -Infinity;
  #looking: Promise<void> | undefined;
  #waiting = 0;
  /** How many items may go to workers that ask for work. It doubles while they take all that they get. */
  #burst = 0;
  #sent = 0;
  #confirmed = 0;
  /** The items that the last look is known to have counted. */
  #seen = 0;
  #finished: { at: number; total: number; idle: boolean }[] = [];
  /** The owners of this process's items that may still be in the queue, oldest first. */
  readonly #owners: string[] = [];
  readonly #shares = new Map<string, number>();

  constructor(private readonly read: () => Promise<QueueReading>) {}

  get ageMs(): number {
    return performance.now() - this.#lookedAt;
  }

  get room(): number {
    const perSecond = this.#perSecond;
    const depth = perSecond * depthSeconds(perSecond);
    return Math.max(this.#burst, Math.floor(depth)) - this.#queued;
  }

  /** The room for owners who have only a few items each. */
  get roomForFew(): number {
    const perSecond = this.#perSecond;
    return perSecond < BRISK_PER_SECOND
      ? this.room
      : Math.max(this.room, perSecond * BRISK_DEPTH_SECONDS - this.#queued);
  }

  /** Workers had run dry at the last look. */
  get isDry(): boolean {
    return this.#burst > 0;
  }

  /** How long the queue can go without another look, which costs as much as many items. 0 if that is not known. */
  get stockedForMs(): number {
    const perSecond = this.#perSecond;
    if (this.#waiting === 0 || perSecond < BRISK_PER_SECOND) return 0;
    return 1000 * SHARE_BETWEEN_LOOKS * depthSeconds(perSecond);
  }

  hasFew(owner: string): boolean {
    return (this.#shares.get(owner) ?? 0) < FEW;
  }

  /** Counts an item from the moment that it leaves. */
  async sending(owner: string, send: () => Promise<void>): Promise<void> {
    this.#sent++;
    this.#owners.push(owner);
    this.#shares.set(owner, (this.#shares.get(owner) ?? 0) + 1);
    try {
      await send();
    } finally {
      this.#confirmed++;
    }
  }

  look(): Promise<void> {
    return (this.#looking ??= this.#look().finally(() => (this.#looking = undefined)));
  }

  get #queued(): number {
    return this.#waiting + this.#sent - this.#seen;
  }

  get #perSecond(): number {
    const [first] = this.#finished;
    const last = this.#finished.at(-1);
    if (!first || !last) return 0;
    const finished = Math.max(0, last.total - first.total);
    const leastMs = first.idle && finished >= BRISK_PER_SECOND ? FROM_IDLE_WINDOW_MS : RATE_WINDOW_MS;
    return (finished * 1000) / Math.max(leastMs, performance.now() - first.at);
  }

  async #look(): Promise<void> {
    const seen = this.#confirmed;
    const { waiting, delivered, deliveries, pulls, slots, held } = await this.read();
    const now = (this.#lookedAt = performance.now());
    const asking = waiting === 0 && pulls > 0;
    this.#burst = asking ? Math.max(1, Math.min(slots - delivered, this.#burst + seen - this.#seen)) : 0;
    this.#seen = seen;
    this.#waiting = waiting;
    this.held = held;
    const sample = { at: now, total: deliveries - delivered, idle: delivered === 0 };
    const recent = this.#finished.filter(({ at }) => now - at <= RATE_WINDOW_MS);
    this.#finished = sample.idle && recent[0]?.total === sample.total ? [sample] : [...recent, sample];
    for (const owner of this.#owners.splice(0, this.#owners.length - this.#queued)) {
      const share = (this.#shares.get(owner) ?? 0) - 1;
      if (share > 0) this.#shares.set(owner, share);
      else this.#shares.delete(owner);
    }
  }
}

function depthSeconds(perSecond: number): number {
  return perSecond < RACING_PER_SECOND ? DEPTH_SECONDS : RACING_DEPTH_SECONDS;
}

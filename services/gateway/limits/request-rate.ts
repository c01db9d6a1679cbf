import { LruMap } from 'toad-cache';
import { HttpError } from '../http-error.js';

const BURST_SECONDS = 2;
/** The owner forgotten first is the one that has been quiet longest, whose bucket is most likely full anyway. */
const REMEMBERED_OWNERS = 100_000;

interface Bucket {
  tokens: number;
  filledAt: number;
}

/** A token bucket per owner, in this gateway's memory. */
export class RequestRate {
  readonly #perSecond: number;
  readonly #buckets = new LruMap<Bucket>(REMEMBERED_OWNERS);

  constructor(perSecond: number) {
    this.#perSecond = perSecond;
  }

  take(ownerId: string, nowMs = performance.now()): void {
    if (this.#perSecond === Infinity) return;
    const capacity = this.#perSecond * BURST_SECONDS;
    let bucket = this.#buckets.get(ownerId);
    if (!bucket) this.#buckets.set(ownerId, (bucket = { tokens: capacity, filledAt: nowMs }));
    bucket.tokens = Math.min(capacity, bucket.tokens + ((nowMs - bucket.filledAt) / 1000) * this.#perSecond);
    bucket.filledAt = nowMs;
    if (bucket.tokens < 1) {
      throw new HttpError('RATE_LIMITED', `Too many requests; the limit is ${this.#perSecond} a second.`, {
        details: { limit: this.#perSecond },
        retryAfterSeconds: Math.ceil((1 - bucket.tokens) / this.#perSecond),
      });
    }
    bucket.tokens -= 1;
  }
}

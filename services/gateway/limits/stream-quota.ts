import { HttpError } from '../http-error.js';

const RETRY_AFTER_SECONDS = 5;

/** Counts open streams, per owner and in all. An owner with none has no entry. */
export class StreamQuota {
  readonly #perOwner: number;
  readonly #inAll: number;
  readonly #open = new Map<string, number>();
  #total = 0;

  constructor(limits: { perOwner: number; inAll: number }) {
    this.#perOwner = limits.perOwner;
    this.#inAll = limits.inAll;
  }

  /** Takes a place or throws. Returns the function that gives it back, which may be called more than once. */
  take(ownerId: string): () => void {
    const open = this.#open.get(ownerId) ?? 0;
    if (open >= this.#perOwner) {
      throw new HttpError('RATE_LIMITED', `You have ${open} open streams; the limit is ${this.#perOwner}.`, {
        details: { limit: this.#perOwner },
        retryAfterSeconds: RETRY_AFTER_SECONDS,
      });
    }
    if (this.#total >= this.#inAll) {
      throw new HttpError('SERVICE_UNAVAILABLE', `This gateway is at its limit of ${this.#inAll} open streams.`, {
        retryAfterSeconds: RETRY_AFTER_SECONDS,
      });
    }
    this.#count(ownerId, 1);
    let held = true;
    return () => {
      if (held) this.#count(ownerId, -1);
      held = false;
    };
  }

  #count(ownerId: string, change: number): void {
    const open = (this.#open.get(ownerId) ?? 0) + change;
    if (open > 0) this.#open.set(ownerId, open);
    else this.#open.delete(ownerId);
    this.#total += change;
  }
}

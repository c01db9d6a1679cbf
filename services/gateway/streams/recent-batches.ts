import type { Batch } from './batch.js';

const MAX_BYTES = 2 * 1024 * 1024;
const MAX_AGE_MS = 2000;

/** What a tail has lately seen, by the sequence of the commit before. It spares followers just behind a read. */
export class RecentBatches {
  readonly #entries = new Map<number, { batch: Batch; addedAt: number }>();
  #bytes = 0;

  after(sequence: number): Batch | undefined {
    return this.#entries.get(sequence)?.batch;
  }

  add(previousSequence: number, batch: Batch): void {
    if (this.#entries.has(previousSequence)) return;
    this.#entries.set(previousSequence, { batch, addedAt: performance.now() });
    this.#bytes += batch.bytes;
    if (this.#bytes > MAX_BYTES) this.trim(performance.now());
  }

  clear(): void {
    this.trim(Infinity);
  }

  /** Drops the oldest until what is left is young and small enough. */
  trim(now: number): void {
    for (const [key, { batch, addedAt }] of this.#entries) {
      if (this.#bytes <= MAX_BYTES && now - addedAt < MAX_AGE_MS) return;
      this.#entries.delete(key);
      this.#bytes -= batch.bytes;
    }
  }
}

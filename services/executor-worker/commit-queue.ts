import type { Entry, StoredEvent } from '../../libs/core/index.js';

const COMMIT_BYTES = 128 * 1024;
const BUFFER_BYTES = 256 * 1024;
const ENTRY_OVERHEAD_BYTES = 150;
const EVENT_OVERHEAD_BYTES = 20;

export interface Batch {
  entries: Entry[];
  events: StoredEvent[];
  /** Estimated from the lengths of the texts. */
  bytes: number;
}

/** What a task has appended and not yet written, grouped into the commits that will carry it. */
export class CommitQueue {
  private readonly batches: Batch[] = [];
  private bytes = 0;
  private waiting: { promise: Promise<void>; resolve: () => void } | undefined;

  get length(): number {
    return this.batches.length;
  }

  get full(): boolean {
    return this.bytes >= BUFFER_BYTES;
  }

  /** One call's entries and events are never parted. */
  add(entries: readonly Entry[], events: readonly StoredEvent[]): void {
    let batch = this.batches.at(-1);
    if (!batch || batch.bytes >= COMMIT_BYTES) this.batches.push((batch = { entries: [], events: [], bytes: 0 }));
    let bytes = 0;
    for (const entry of entries) {
      batch.entries.push(entry);
      bytes += ENTRY_OVERHEAD_BYTES + ('value' in entry ? (entry.value?.length ?? 0) : 0);
    }
    for (const event of events) {
      batch.events.push(event);
      bytes += EVENT_OVERHEAD_BYTES + event.payload.length;
    }
    batch.bytes += bytes;
    this.bytes += bytes;
  }

  take(): Batch | undefined {
    const batch = this.batches.shift();
    this.bytes -= batch?.bytes ?? 0;
    if (!this.full) this.release();
    return batch;
  }

  room(): Promise<void> | undefined {
    if (!this.full) return undefined;
    if (!this.waiting) {
      let resolve = (): void => undefined;
      const promise = new Promise<void>((settle) => (resolve = settle));
      this.waiting = { promise, resolve };
    }
    return this.waiting.promise;
  }

  clear(): void {
    this.batches.length = this.bytes = 0;
    this.release();
  }

  private release(): void {
    this.waiting?.resolve();
    this.waiting = undefined;
  }
}

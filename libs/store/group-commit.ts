import { BrokerUnavailableError, type AppendOptions } from './broker.js';

const MAX_BATCH_WRITES = 500;
const MAX_BATCH_BYTES = 1024 * 1024;
const MAX_WAITING = 100_000;
const SILENT_MS = 2000;
/** A refused batch is halved if it is this many times the smallest. Below that, halving costs more than it saves. */
const HALVE_FROM = 4;
/** The first two tokens of a subject name its stream, and a third tells the log's segments apart. */
const STREAM = /^[^.]+\.(?:log\.)?[^.]+/;

export interface Write {
  subject: string;
  data: Uint8Array | string;
  options: AppendOptions | undefined;
}

export interface BatchLink {
  /** The fewest writes that cost less as a batch. */
  readonly smallestBatch: number;
  one(write: Write): Promise<number | undefined>;
  /** Stores all, with no gap, and resolves with the last one's sequence. Undefined if it stored none. */
  all(writes: readonly Write[]): Promise<number | undefined>;
}

interface Waiting extends Write {
  resolve(sequence: number | undefined): void;
  reject(error: unknown): void;
}

/**
 * Lets the writes of unrelated tasks share their syncs to disk. Each stream has one round of writes in flight, and what
 * arrives meanwhile forms the next. Every write has the outcome, and the place in the order, that it would have had alone.
 */
export class GroupCommit {
  private readonly streams = new Map<string, Waiting[]>();

  constructor(private readonly link: BatchLink) {}

  get idle(): boolean {
    return this.streams.size === 0;
  }

  append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined> {
    return new Promise((resolve, reject) => {
      const stream = STREAM.exec(subject)?.[0] ?? subject;
      const write: Waiting = { subject, data, options, resolve, reject };
      const waiting = this.streams.get(stream);
      if (!waiting) void this.drain(stream, [write]);
      else if (waiting.length < MAX_WAITING) waiting.push(write);
      else reject(new BrokerUnavailableError('Too many writes are waiting for NATS.'));
    });
  }

  private async drain(stream: string, waiting: Waiting[]): Promise<void> {
    this.streams.set(stream, waiting);
    for (;;) {
      // The writers that were just answered get their chance to write again.
      await new Promise((resolve) => setImmediate(resolve));
      if (waiting.length === 0) break;
      const round = waiting.splice(0, roundSize(waiting));
      const sentAt = performance.now();
      try {
        await this.send(round);
      } catch (error) {
        // While the broker is silent, those behind would sit out one time-out after another.
        const behind = performance.now() - sentAt > SILENT_MS ? waiting.splice(0) : [];
        for (const write of round.concat(behind)) write.reject(error);
      }
    }
    this.streams.delete(stream);
  }

  private async send(writes: Waiting[]): Promise<void> {
    const { link } = this;
    if (writes.length < link.smallestBatch) return this.sendSingly(writes);
    const last = await link.all(writes);
    if (last !== undefined) return writes.forEach((write, index) => write.resolve(last - writes.length + 1 + index));
    // One failed fence or repeated id refuses the batch, and the answer does not say which.
    if (writes.length < link.smallestBatch * HALVE_FROM) return this.sendSingly(writes);
    const half = Math.ceil(writes.length / 2);
    await this.send(writes.slice(0, half));
    await this.send(writes.slice(half));
  }

  /** Throws only if every one failed. */
  private async sendSingly(writes: Waiting[]): Promise<void> {
    const errors: unknown[] = [];
    const send = (write: Waiting): Promise<void> =>
      this.link.one(write).then(write.resolve, (error: unknown) => {
        errors.push(error);
        write.reject(error);
      });
    await Promise.all(writes.map(send));
    if (errors.length === writes.length && errors[0] instanceof BrokerUnavailableError) throw errors[0];
  }
}

function roundSize(waiting: readonly Write[]): number {
  let size = 0;
  let bytes = 0;
  for (const { data } of waiting) {
    if (size === MAX_BATCH_WRITES || bytes >= MAX_BATCH_BYTES) break;
    size += 1;
    bytes += data.length;
  }
  return size;
}

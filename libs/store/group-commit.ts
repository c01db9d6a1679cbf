import { BrokerUnavailableError, type AppendOptions } from './broker.js';
import { pause } from './retrying.js';

const MAX_BATCH_WRITES = 500;
const MAX_BATCH_BYTES = 1024 * 1024;
const MAX_WAITING = 100_000;
const SILENT_MS = 2000;
/** A round waits for company at most this many times as long as the last batch took. */
const PATIENCE = 8;
const MAX_PATIENCE_MS = 60;
/** From this size a batch's writes cost more than its syncs, so it waits for no more. */
const ENOUGH_WRITES = 64;
/** How much of the expected size is kept after a smaller batch. After a round of single writes it is half. */
const FADE = 0.93;
const FORGET_MS = 250;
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

interface Lane {
  waiting: Waiting[];
  draining: boolean;
  /** The size of the recent rounds, at their largest. */
  expected: number;
  batchMs: number;
  answeredAt: number;
}

/**
 * Lets the writes of unrelated tasks share their syncs to disk. Each stream has one round of writes in flight, and what
 * arrives meanwhile forms the next. Every write has the outcome, and the place in the order, that it would have had alone.
 */
export class GroupCommit {
  private readonly lanes = new Map<string, Lane>();
  private draining = 0;

  constructor(private readonly link: BatchLink) {}

  get idle(): boolean {
    return this.draining === 0;
  }

  append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined> {
    return new Promise((resolve, reject) => {
      const lane = this.laneOf(STREAM.exec(subject)?.[0] ?? subject);
      if (lane.waiting.length >= MAX_WAITING) throw new BrokerUnavailableError('Too many writes are waiting for NATS.');
      lane.waiting.push({ subject, data, options, resolve, reject });
      if (!lane.draining) void this.drain(lane);
    });
  }

  private laneOf(stream: string): Lane {
    let lane = this.lanes.get(stream);
    if (lane) return lane;
    for (const [name, old] of this.lanes) if (!old.draining && isStale(old)) this.lanes.delete(name);
    this.lanes.set(stream, (lane = { waiting: [], draining: false, expected: 0, batchMs: 0, answeredAt: 0 }));
    return lane;
  }

  private async drain(lane: Lane): Promise<void> {
    const { waiting } = lane;
    if (isStale(lane)) lane.expected = 0;
    lane.draining = true;
    this.draining += 1;
    for (;;) {
      // The writers that were just answered get their chance to write again.
      await new Promise((resolve) => setImmediate(resolve));
      if (waiting.length === 0) break;
      for (const since = performance.now(); performance.now() - since < this.patienceMs(lane);) await pause(1);
      const round = waiting.splice(0, roundSize(waiting));
      const sentAt = performance.now();
      try {
        await this.send(round);
      } catch (error) {
        // While the broker is silent, those behind would sit out one time-out after another.
        const behind = performance.now() - sentAt > SILENT_MS ? waiting.splice(0) : [];
        for (const write of round.concat(behind)) write.reject(error);
      }
      lane.answeredAt = performance.now();
      lane.expected = Math.max(round.length, lane.expected * (round.length < this.link.smallestBatch ? 0.5 : FADE));
      if (round.length >= this.link.smallestBatch) lane.batchMs = lane.answeredAt - sentAt;
    }
    lane.draining = false;
    this.draining -= 1;
  }

  /**
   * Under load the disk is the limit, and a small round costs it as much as a large one. So a round that is smaller than
   * the recent ones waits, the longer the more is missing. Where no batch has formed of late, nothing waits.
   */
  private patienceMs({ waiting, expected, batchMs }: Lane): number {
    if (expected < this.link.smallestBatch) return 0;
    const missing = Math.max(0, 1 - waiting.length / Math.min(expected, ENOUGH_WRITES));
    return Math.min(MAX_PATIENCE_MS, PATIENCE * batchMs) * missing ** 1.5;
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

function isStale({ answeredAt }: Lane): boolean {
  return performance.now() - answeredAt > FORGET_MS;
}

import { randomId } from '../../core/ids.js';
import type { AppendOptions } from '../broker.js';
import { GroupCommit, type BatchLink, type Write } from '../group-commit.js';
import { backOff } from '../retrying.js';
import { API_CODES, isBatchRefusal, isUndecided, type ApiError } from './api-error.js';
import type { JetStreamApi } from './api.js';
import { measureBatches, type Scratch } from './batch-probe.js';
import { textOf } from './message.js';
import type { Requests } from './requests.js';

const MAX_UNDECIDED_TRIES = 9;
/** A batch costs six syncs. */
const SMALLEST_BATCH = 6;
/** With fewer writes in flight no batch would form, so nothing is measured. */
const BUSY_WRITES = 8;
/** Measurements come ever more rarely. The best of the last few counts, since a busy disk can spoil one. */
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10 * 60_000;
const MEASUREMENTS_KEPT = 3;
/** A header, a batch's three included, is shorter than this. */
const HEADER_BYTES = 1024;

interface Ack {
  seq: number;
  error?: ApiError;
}

/** Writes to streams. Under load it measures whether batches pay on this broker, and groups the writes if they do. */
export class Publisher implements BatchLink {
  smallestBatch = Infinity;
  private readonly groups = new GroupCommit(this);
  private readonly id = randomId();
  private batches = 0;
  private inFlight = 0;
  private measureAt = 0;
  private pauseMs = FIRST_PAUSE_MS;
  private measured: boolean[] = [];

  constructor(
    private readonly api: JetStreamApi,
    private readonly requests: Requests,
    private readonly maxPayloadBytes: () => number,
    /** Without it, writes are never grouped. */
    private readonly scratch: (() => Scratch) | undefined,
  ) {}

  append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined> {
    if (this.inFlight >= BUSY_WRITES && this.scratch && Date.now() >= this.measureAt) this.measure(this.scratch());
    // A write that may be too large fails by itself. Those that already wait in a group keep their place in the order.
    const grouped = (this.smallestBatch < Infinity || !this.groups.idle) && this.fits(data);
    return grouped ? this.groups.append(subject, data, options) : this.one({ subject, data, options });
  }

  /** The broker may have come back with other settings. */
  reconnected(): void {
    this.smallestBatch = Infinity;
    this.measureAt = 0;
    this.pauseMs = FIRST_PAUSE_MS;
    this.measured = [];
  }

  async one({ subject, data, options }: Write): Promise<number | undefined> {
    const address = this.api.addressOf(subject);
    const headers = headersFor(options);
    this.inFlight += 1;
    try {
      for (let tries = 1; ; tries++) {
        const ack: Ack = JSON.parse(textOf(await this.requests.one(address, data, headers)));
        if (!ack.error) return ack.seq;
        if (ack.error.err_code === API_CODES.wrongLastSequence) return undefined;
        if (!isUndecided(ack.error) || tries === MAX_UNDECIDED_TRIES) throw this.api.refusal(subject, ack.error);
        await backOff(tries);
      }
    } finally {
      this.inFlight -= 1;
    }
  }

  /** The client's own batches drop fences, hide why a batch was refused, and take two round trips. */
  async all(writes: readonly Write[]): Promise<number | undefined> {
    const start = `Nats-Batch-Id: ${this.id}-${this.batches++}\r\nNats-Batch-Sequence: `;
    const messages = writes.map(({ subject, data, options }, index) => ({
      subject: this.api.addressOf(subject),
      data,
      headers: `${headersFor(options)}${start}${index + 1}\r\n${index + 1 === writes.length ? 'Nats-Batch-Commit: 1\r\n' : ''}`,
    }));
    this.inFlight += writes.length;
    try {
      const ack: Ack = JSON.parse(textOf(await this.requests.series(messages)));
      if (!ack.error) return ack.seq;
      if (isBatchRefusal(ack.error)) return undefined;
      throw this.api.refusal(writes[0]?.subject ?? '', ack.error);
    } finally {
      this.inFlight -= writes.length;
    }
  }

  private fits(data: Uint8Array | string): boolean {
    return data.length * (typeof data === 'string' ? 3 : 1) + HEADER_BYTES <= this.maxPayloadBytes();
  }

  private measure(scratch: Scratch): void {
    this.measureAt = Infinity;
    const note = (pays: boolean): void => {
      this.measured = [pays, ...this.measured].slice(0, MEASUREMENTS_KEPT);
      this.smallestBatch = this.measured.includes(true) ? SMALLEST_BATCH : Infinity;
      this.pauseMs = Math.min(LONGEST_PAUSE_MS, this.pauseMs * 3);
    };
    // After a fault, writes go on as they did.
    void measureBatches(this, this.api, scratch)
      .then(note, () => undefined)
      .then(() => (this.measureAt = Date.now() + this.pauseMs));
  }
}

function headersFor({ expect, expectOn, messageId, schedule, ttlMs }: AppendOptions = {}): string {
  let lines = '';
  if (expect !== undefined) lines += `Nats-Expected-Last-Subject-Sequence: ${expect}\r\n`;
  if (expectOn !== undefined) lines += line('Nats-Expected-Last-Subject-Sequence-Subject', expectOn);
  if (messageId !== undefined) lines += line('Nats-Msg-Id', messageId);
  if (ttlMs !== undefined) lines += `Nats-TTL: ${Math.ceil(ttlMs / 1000)}s\r\n`;
  if (schedule) {
    lines += `Nats-Schedule: @at ${new Date(schedule.at).toISOString()}\r\n`;
    lines += line('Nats-Schedule-Target', schedule.target);
  }
  return lines;
}

function line(name: string, value: string): string {
  if (/[\r\n]/.test(value)) throw new TypeError(`The value of ${name} has a line break.`);
  return `${name}: ${value}\r\n`;
}

import type { StreamInfo } from '@nats-io/jetstream';
import type { Msg } from '@nats-io/transport-node';
import { BrokerUnavailableError, EVERY_SUBJECT, type Stored } from '../broker.js';
import { API_CODES } from './api-error.js';
import type { JetStreamApi } from './api.js';
import type { BatchReader } from './batch-reader.js';
import { bytesOf, headersOf, statusOf } from './message.js';
import { ReadLimit } from './read-limit.js';
import { NoResponderError, type Requests } from './requests.js';

// A batch holds the stream's read lock, so it is kept short.
const PAGE_BYTES = 1024 * 1024;
/** A page may pass its size by one message, so these come to 24 MiB at most, and so do the single reads. */
const PAGES_AT_ONCE = 12;
const LOG_READS_AT_ONCE = 24;
const BATCH_TRIES = 4;
const END_OF_BATCH = 204;
const NOT_FOUND = 404;

interface MessageReply {
  message: { subject: string; seq: number; time: string; data?: string };
}

interface Batch {
  messages: Stored[];
  /** How many more match. */
  pending: number;
}

/**
 * Reads streams, and checks who answered. A mirror takes its share of the direct reads of its origin, though it may lack
 * messages or keep removed ones. Only the leader answers through the API, so that is asked whenever there is doubt.
 */
export class StreamReader {
  private readonly pages = new ReadLimit(PAGES_AT_ONCE);
  private readonly logReads = new ReadLimit(LOG_READS_AT_ONCE);

  constructor(
    private readonly api: JetStreamApi,
    private readonly requests: Requests,
    private readonly batches: BatchReader,
    /** A server that stands alone is its own leader, and a direct read costs it much less. */
    private readonly standsAlone: () => boolean,
    private readonly groupsWrites: () => boolean,
  ) {}

  async last(stream: string, filter: string): Promise<Stored | undefined> {
    const last = await this.one(stream, { last_by_subj: filter });
    // For a whole stream NATS looks only at its last sequence, and finds nothing if that message has been removed.
    return last ?? (filter === EVERY_SUBJECT ? this.one(stream, { last_by_subj: '*.>' }) : undefined);
  }

  next(stream: string, filter: string, from: number): Promise<Stored | undefined> {
    return this.one(stream, { next_by_subj: filter, seq: Math.max(1, from) });
  }

  async page(stream: string, filter: string, from: number, max: number): Promise<Stored[]> {
    const request = { next_by_subj: filter, seq: Math.max(1, from), batch: max, max_bytes: PAGE_BYTES };
    const batch = await this.batch(stream, request);
    if (batch) return batch.messages;
    const page: Stored[] = [];
    for (let bytes = 0; page.length < max && bytes < PAGE_BYTES;) {
      const next = await this.next(stream, filter, from);
      if (!next) break;
      page.push(next);
      bytes += next.data.length;
      from = next.sequence + 1;
    }
    return page;
  }

  async previous(stream: string, subject: string, before: number): Promise<Stored | undefined> {
    if (before <= 1) return undefined;
    return (await this.batch(stream, { multi_last: [subject], up_to_seq: before - 1 }))?.messages[0];
  }

  async count(stream: string, filter: string): Promise<number> {
    const batch = await this.batch(stream, { next_by_subj: filter, seq: 1, batch: 1 });
    if (batch) return batch.messages.length + batch.pending;
    let count = 0;
    for (let offset = 0; ;) {
      const request = { subjects_filter: filter, offset };
      const info = await this.api.call<StreamInfo & { total: number }>(`STREAM.INFO.${stream}`, request);
      const counts = Object.values(info?.state.subjects ?? {});
      for (const messages of counts) count += messages;
      offset += counts.length;
      if (counts.length === 0 || offset >= (info?.total ?? 0)) return count;
    }
  }

  private one(stream: string, request: object): Promise<Stored | undefined> {
    // A bucket's records are small, and every task reads them. Such a read waits for the sync of any batch.
    if (stream.startsWith('KV_'))
      return this.fromLeader(stream, request, this.groupsWrites() ? this.batches : this.requests);
    // On the main connection, so that a read of a log comes after the subscription to it.
    return this.logReads.run(() => this.fromLeader(stream, request, this.requests));
  }

  private async fromLeader(stream: string, request: object, via: Requests | BatchReader): Promise<Stored | undefined> {
    if (this.standsAlone()) {
      const subject = `${this.api.prefix}DIRECT.GET.${stream}`;
      // A missing stream is silent here, and "not found" does not say who sent it. The API below settles both.
      const direct = await via.one(subject, JSON.stringify(request)).catch(ifUnheard);
      if (direct && statusOf(direct) === 0) {
        const header = headersOf(direct);
        if (header('Nats-Stream') === stream) return stored(direct, header);
      }
    }
    const reply = await this.api.call<MessageReply>(`STREAM.MSG.GET.${stream}`, request, [API_CODES.noMessage]);
    if (!reply) return undefined;
    const { subject, seq, time, data = '' } = reply.message;
    return { subject, sequence: seq, at: Date.parse(time), data: Buffer.from(data, 'base64') };
  }

  /** Undefined if no try brought a whole answer from the stream itself. */
  private async batch(stream: string, request: object): Promise<Batch | undefined> {
    const subject = `${this.api.prefix}DIRECT.GET.${stream}`;
    for (let tries = 0; tries < BATCH_TRIES; tries++) {
      const replies = await this.pages.run(() => this.batches.read(subject, JSON.stringify(request)));
      const batch = wholeBatch(stream, replies);
      if (batch) return batch;
    }
    return undefined;
  }
}

/** Each reply names the one before it, and so does the status that ends them, which shows up any that was lost. */
function wholeBatch(stream: string, replies: Msg[]): Batch | undefined {
  const end = replies.pop()?.headers;
  if (end?.code === NOT_FOUND) return replies.length === 0 ? { messages: [], pending: 0 } : undefined;
  if (end?.code !== END_OF_BATCH) throw new BrokerUnavailableError(`JetStream refused a read: ${end?.status}.`);
  const messages: Stored[] = [];
  const follows = (previous: string): boolean => Number(previous) === (messages.at(-1)?.sequence ?? 0);
  for (const reply of replies) {
    const header = headersOf(reply);
    if (header('Nats-Stream') !== stream || !follows(header('Nats-Last-Sequence'))) return undefined;
    messages.push(stored(reply, header));
  }
  if (!follows(end.last('Nats-Last-Sequence'))) return undefined;
  return { messages, pending: Number(end.last('Nats-Num-Pending')) };
}

function ifUnheard(error: unknown): undefined {
  if (error instanceof NoResponderError) return undefined;
  throw error;
}

function stored(message: Msg, header: (name: string) => string): Stored {
  return {
    subject: header('Nats-Subject'),
    sequence: Number(header('Nats-Sequence')),
    at: Date.parse(header('Nats-Time-Stamp')),
    data: bytesOf(message),
  };
}

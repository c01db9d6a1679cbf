import type { ConsumerInfo, JetStreamAccountStats, StreamInfo } from '@nats-io/jetstream';
import { headers, type Msg, type MsgHdrs, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import { within } from '../../process/within.js';
import {
  BrokerUnavailableError,
  type AppendOptions,
  type Backlog,
  type Broadcast,
  type Broker,
  type Consumer,
  type ConsumerSpec,
  type Delivery,
  type Stored,
  type StreamSpec,
} from '../broker.js';
import { backOff } from '../retrying.js';
import { API_CODES, brokerError, isAlreadyRemoved, isUndecided, type ApiError } from './api-error.js';
import { BatchReader } from './batch-reader.js';
import { hasListeners } from './listeners.js';
import { bytesOf, headersOf, statusOf } from './message.js';
import { Outbox } from './outbox.js';
import { PullConsumer } from './pull-consumer.js';
import { NoResponderError, Requests } from './requests.js';
import { streamConfig, updatedConfig } from './stream-config.js';

// A batch holds the stream's read lock, so it is kept short.
const PAGE_BYTES = 1024 * 1024;
const END_OF_BATCH = 204;
const NOT_FOUND = 404;
const MAX_UNDECIDED_TRIES = 9;

interface MessageReply {
  message: { subject: string; seq: number; time: string; data?: string };
}

export class NatsBroker implements Broker {
  private readonly outbox: Outbox;
  private readonly requests: Requests;
  private readonly batches: BatchReader;
  private readonly consumers = new Set<PullConsumer>();
  private readonly reconnectListeners = new Set<() => void>();
  maxPayloadBytes: number;

  constructor(
    private readonly connection: NatsConnection,
    batchConnection: NatsConnection,
    private readonly replicas: number,
  ) {
    this.outbox = new Outbox(connection);
    this.requests = new Requests(connection, this.outbox);
    this.batches = new BatchReader(batchConnection, this.requests);
    this.maxPayloadBytes = connection.info?.max_payload ?? PAGE_BYTES;
  }

  get connected(): boolean {
    return this.requests.connected;
  }

  disconnected(): void {
    this.requests.disconnected();
    for (const consumer of this.consumers) consumer.doubt();
  }

  reconnected(): void {
    this.requests.connected = true;
    this.maxPayloadBytes = this.connection.info?.max_payload ?? this.maxPayloadBytes;
    for (const listener of this.reconnectListeners) listener();
  }

  async append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined> {
    for (let tries = 1; ; tries++) {
      const reply = await this.requests.one(subject, data, options && headersFor(options));
      const ack = reply.json<{ seq: number; error?: ApiError }>();
      if (!ack.error) return ack.seq;
      if (ack.error.err_code === API_CODES.wrongLastSequence) return undefined;
      if (!isUndecided(ack.error) || tries === MAX_UNDECIDED_TRIES) throw brokerError(ack.error);
      await backOff(tries);
    }
  }

  last(stream: string, filter: string): Promise<Stored | undefined> {
    return this.fromLeader(stream, { last_by_subj: filter });
  }

  next(stream: string, filter: string, from: number): Promise<Stored | undefined> {
    return this.fromLeader(stream, { next_by_subj: filter, seq: Math.max(1, from) });
  }

  async read(stream: string, filter: string, from: number, max: number): Promise<Stored[]> {
    const request = { next_by_subj: filter, seq: Math.max(1, from), batch: max, max_bytes: PAGE_BYTES };
    return (await this.fromReplica(stream, request)).slice(0, -1).map(stored);
  }

  async previous(stream: string, subject: string, before: number): Promise<Stored | undefined> {
    if (before <= 1) return undefined;
    const replies = await this.fromReplica(stream, { multi_last: [subject], up_to_seq: before - 1 });
    return replies.slice(0, -1).map(stored)[0];
  }

  async count(stream: string, filter: string): Promise<number> {
    const replies = await this.fromReplica(stream, { next_by_subj: filter, seq: 1, batch: 1 });
    return replies.length - 1 + Number(replies.at(-1)?.headers?.last('Nats-Num-Pending'));
  }

  async remove(stream: string, sequence: number): Promise<void> {
    const request = JSON.stringify({ seq: sequence, no_erase: true });
    const reply = await this.requests.one(`$JS.API.STREAM.MSG.DELETE.${stream}`, request);
    const { error } = reply.json<{ error?: ApiError }>();
    if (error && !isAlreadyRemoved(error)) throw brokerError(error);
  }

  async purge(stream: string, filter: string, before?: number): Promise<void> {
    await this.api(`STREAM.PURGE.${stream}`, { filter, seq: before }, [API_CODES.streamNotFound]);
  }

  broadcast(subject: string, data: string): void {
    if (this.connected) this.outbox.add(() => this.connection.publish(subject, data));
  }

  listen(filter: string, listener: (message: Broadcast) => void): () => void {
    let listening = true;
    let subscription: Subscription | undefined;
    const callback = (error: Error | null, message: Msg): void => {
      if (error || !listening) return;
      const header = headersOf(message);
      listener({
        subject: header('Nats-Subject') || message.subject,
        data: bytesOf(message),
        sequence: Number(header('Nats-Sequence')),
        previousSequence: Number(header('Nats-Last-Sequence')),
      });
    };
    this.outbox.add(() => (subscription = this.connection.subscribe(filter, { callback })));
    return () => {
      listening = false;
      this.outbox.add(() => subscription?.unsubscribe());
    };
  }

  hasListeners(subject: string): Promise<boolean> {
    return hasListeners(this.connection, subject);
  }

  onReconnect(listener: () => void): () => void {
    this.reconnectListeners.add(listener);
    return () => void this.reconnectListeners.delete(listener);
  }

  consume(spec: ConsumerSpec, listener: (delivery: Delivery) => void): Consumer {
    const config = {
      durable_name: spec.name,
      filter_subject: spec.filter,
      ack_policy: 'explicit',
      deliver_policy: 'all',
      ack_wait: spec.ackWaitMs * 1e6,
      max_ack_pending: -1,
      max_waiting: 65_536,
    };
    const create = async (): Promise<void> => {
      await this.api(`CONSUMER.CREATE.${spec.stream}.${spec.name}`, { stream_name: spec.stream, config });
    };
    const forget = (): void => void this.consumers.delete(consumer);
    const consumer: PullConsumer = new PullConsumer(this.connection, this.outbox, spec, create, listener, forget);
    this.consumers.add(consumer);
    return consumer;
  }

  async backlog(stream: string, consumer: string): Promise<Backlog | undefined> {
    const info = await this.api<ConsumerInfo>(`CONSUMER.INFO.${stream}.${consumer}`, undefined, [
      API_CODES.consumerNotFound,
    ]);
    if (!info) return undefined;
    const { num_pending: waiting, num_ack_pending: delivered, num_waiting: pulls } = info;
    return { waiting, delivered, deliveries: info.delivered.consumer_seq, pulls };
  }

  async ensureStream(spec: StreamSpec): Promise<void> {
    if (await this.api(`STREAM.INFO.${spec.name}`, undefined, [API_CODES.streamNotFound])) return;
    await this.api(`STREAM.CREATE.${spec.name}`, streamConfig(spec, this.replicas), [API_CODES.streamNameInUse]);
  }

  async updateStream(spec: StreamSpec): Promise<void> {
    const info = await this.api<StreamInfo>(`STREAM.INFO.${spec.name}`, undefined, [API_CODES.streamNotFound]);
    const config = info && updatedConfig(info.config, spec);
    if (config) await this.api(`STREAM.UPDATE.${spec.name}`, config, [API_CODES.streamNotFound]);
  }

  async deleteStream(name: string): Promise<void> {
    await this.api(`STREAM.DELETE.${name}`, undefined, [API_CODES.streamNotFound]);
  }

  async streamSize(name: string): Promise<{ messages: number; bytes: number; lastSequence: number }> {
    const state = (await this.api<StreamInfo>(`STREAM.INFO.${name}`))?.state;
    return { messages: state?.messages ?? 0, bytes: state?.bytes ?? 0, lastSequence: state?.last_seq ?? 0 };
  }

  async usage(): Promise<{ usedBytes: number; limitBytes?: number }> {
    const account = await this.api<JetStreamAccountStats>('INFO');
    const limit = account?.limits.max_storage ?? -1;
    return { usedBytes: account?.storage ?? 0, limitBytes: limit > 0 ? limit : undefined };
  }

  async close(): Promise<void> {
    await Promise.all([...this.consumers].map((consumer) => consumer.stop()));
    this.outbox.flush();
    // Acknowledgements are not confirmed, so give them a moment to leave.
    if (this.connected)
      await within(
        1000,
        this.connection.flush().catch(() => undefined),
      );
    this.requests.close();
    await Promise.all([this.connection.close(), this.batches.close()]);
  }

  /** Undefined if the answer is one of the `expected` errors. */
  private async api<Reply>(call: string, body?: object, expected: number[] = []): Promise<Reply | undefined> {
    const message = await this.requests.one(`$JS.API.${call}`, body ? JSON.stringify(body) : '');
    const reply = message.json<Reply & { error?: ApiError }>();
    if (!reply.error) return reply;
    if (expected.includes(reply.error.err_code)) return undefined;
    throw brokerError(reply.error);
  }

  private async fromLeader(stream: string, request: object): Promise<Stored | undefined> {
    // A server that stands alone is its own leader, and a direct read costs it much less.
    if (this.replicas === 1 && !this.connection.info?.cluster) {
      // A missing stream is silent here. The API below names it.
      const direct = await this.requests.one(`$JS.API.DIRECT.GET.${stream}`, JSON.stringify(request)).catch(ifUnheard);
      if (direct && statusOf(direct) === 0) return stored(direct);
      if (direct && statusOf(direct) === NOT_FOUND) return undefined;
    }
    const reply = await this.api<MessageReply>(`STREAM.MSG.GET.${stream}`, request, [API_CODES.noMessage]);
    if (!reply) return undefined;
    const { subject, seq, time, data = '' } = reply.message;
    return { subject, sequence: seq, at: Date.parse(time), data: Buffer.from(data, 'base64') };
  }

  /** The last element is the status that ends the batch. */
  private async fromReplica(stream: string, request: object): Promise<Msg[]> {
    const replies = await this.batches.read(`$JS.API.DIRECT.GET.${stream}`, JSON.stringify(request));
    const status = replies.at(-1)?.headers;
    if (status?.code === END_OF_BATCH || status?.code === NOT_FOUND) return replies;
    throw new BrokerUnavailableError(`JetStream refused a read: ${status?.status}.`);
  }
}

function ifUnheard(error: unknown): undefined {
  if (error instanceof NoResponderError) return undefined;
  throw error;
}

function stored(message: Msg): Stored {
  const header = headersOf(message);
  return {
    subject: header('Nats-Subject'),
    sequence: Number(header('Nats-Sequence')),
    at: Date.parse(header('Nats-Time-Stamp')),
    data: bytesOf(message),
  };
}

function headersFor({ expect, expectOn, messageId, schedule, ttlMs }: AppendOptions): MsgHdrs | undefined {
  const result = headers();
  if (expect !== undefined) result.append('Nats-Expected-Last-Subject-Sequence', String(expect));
  if (expectOn !== undefined) result.append('Nats-Expected-Last-Subject-Sequence-Subject', expectOn);
  if (messageId !== undefined) result.append('Nats-Msg-Id', messageId);
  if (ttlMs !== undefined) result.append('Nats-TTL', `${Math.ceil(ttlMs / 1000)}s`);
  if (schedule) {
    result.append('Nats-Schedule', `@at ${new Date(schedule.at).toISOString()}`);
    result.append('Nats-Schedule-Target', schedule.target);
  }
  return result.keys().length > 0 ? result : undefined;
}

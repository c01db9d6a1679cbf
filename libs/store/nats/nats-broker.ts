import type { ConsumerInfo, JetStreamAccountStats, StreamInfo } from '@nats-io/jetstream';
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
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
import { allowanceOf } from './allowance.js';
import { API_CODES, isAlreadyRemoved, type ApiError } from './api-error.js';
import { JetStreamApi } from './api.js';
import type { Scratch } from './batch-probe.js';
import { BatchReader } from './batch-reader.js';
import { DiskWatch } from './disk-watch.js';
import { LastingFaults } from './lasting-faults.js';
import { hasListeners } from './listeners.js';
import { bytesOf, headersOf, isBatched } from './message.js';
import { Outbox } from './outbox.js';
import { Publisher } from './publisher.js';
import { PullConsumer } from './pull-consumer.js';
import { Requests } from './requests.js';
import { streamConfig, updatedConfig } from './stream-config.js';
import { StreamReader } from './stream-reader.js';
import { SyncWait } from './sync-wait.js';

const DEFAULT_PAYLOAD_BYTES = 1024 * 1024;

interface BrokerOptions {
  domain?: string;
  /** Whose streams to look at for a failed disk. */
  namespace?: string;
  /** Where the broker's writes may be timed. Without it, they are never grouped. */
  scratch?: () => Scratch;
  /** Told of trouble that no caller would hear of. */
  warn?: (message: string) => void;
}

export class NatsBroker implements Broker {
  readonly api: JetStreamApi;
  readonly publisher: Publisher;
  private readonly syncWait: SyncWait;
  private readonly disk: DiskWatch | undefined;
  private readonly reader: StreamReader;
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
    private readonly options: BrokerOptions = {},
  ) {
    this.outbox = new Outbox(connection);
    const faults = new LastingFaults((message) => options.warn?.(message));
    this.requests = new Requests(connection, this.outbox, (subject, error) => faults.note(subject, error));
    this.batches = new BatchReader(batchConnection, this.requests);
    this.api = new JetStreamApi(this.requests, options.domain);
    // A replicated stream shares its syncs by itself.
    const scratch = replicas === 1 ? options.scratch : undefined;
    this.publisher = new Publisher(this.api, this.requests, () => this.maxPayloadBytes, scratch);
    // A replica whose disk fails leaves its stream to the others.
    if (replicas === 1 && options.namespace !== undefined) {
      this.disk = new DiskWatch(this.api, this.requests, options.namespace, options.warn);
    }
    this.syncWait = new SyncWait(this.api);
    const standsAlone = (): boolean =>
      replicas === 1 && options.domain === undefined && connection.info?.jetstream === true && !connection.info.cluster;
    this.reader = new StreamReader(this.api, this.requests, this.batches, standsAlone, () => this.groupsWrites);
    this.maxPayloadBytes = connection.info?.max_payload ?? DEFAULT_PAYLOAD_BYTES;
  }

  get connected(): boolean {
    return this.requests.connected;
  }

  get groupsWrites(): boolean {
    return this.publisher.smallestBatch < Infinity;
  }

  disconnected(): void {
    this.requests.disconnected();
    for (const consumer of this.consumers) consumer.doubt();
  }

  reconnected(): void {
    this.requests.connected = true;
    this.publisher.reconnected();
    this.disk?.reconnected();
    this.maxPayloadBytes = this.connection.info?.max_payload ?? this.maxPayloadBytes;
    for (const listener of this.reconnectListeners) listener();
  }

  append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined> {
    return this.publisher.append(subject, data, options);
  }

  async last(stream: string, filter: string): Promise<Stored | undefined> {
    for (;;) {
      const last = await this.reader.last(stream, filter);
      if (!last || !isDeleteMarker(last)) return last;
      await this.remove(stream, last.sequence);
    }
  }

  async next(stream: string, filter: string, from: number): Promise<Stored | undefined> {
    for (;;) {
      const next = await this.reader.next(stream, filter, from);
      if (!next || !isDeleteMarker(next)) return next;
      await this.remove(stream, next.sequence);
    }
  }

  async read(stream: string, filter: string, from: number, max: number): Promise<Stored[]> {
    const page = await this.reader.page(stream, filter, from, max);
    if (!page.some(isDeleteMarker)) return page;
    const records = page.filter((stored) => !isDeleteMarker(stored));
    await Promise.all(page.filter(isDeleteMarker).map(({ sequence }) => this.remove(stream, sequence)));
    return records.length > 0 ? records : this.read(stream, filter, (page.at(-1)?.sequence ?? from) + 1, max);
  }

  previous(stream: string, subject: string, before: number): Promise<Stored | undefined> {
    return this.reader.previous(stream, subject, before);
  }

  count(stream: string, filter: string): Promise<number> {
    return this.reader.count(stream, filter);
  }

  async remove(stream: string, sequence: number): Promise<void> {
    const request = JSON.stringify({ seq: sequence, no_erase: true });
    const subject = `${this.api.prefix}STREAM.MSG.DELETE.${stream}`;
    const reply = await this.requests.one(subject, request);
    const { error } = reply.json<{ error?: ApiError }>();
    if (error && !isAlreadyRemoved(error)) throw this.api.refusal(subject, error);
  }

  async purge(stream: string, filter: string, before?: number): Promise<void> {
    await this.api.call(`STREAM.PURGE.${stream}`, { filter, seq: before }, [API_CODES.streamNotFound]);
  }

  broadcast(subject: string, data: string): void {
    if (this.connected) this.outbox.publish({ subject, data });
  }

  listen(filter: string, listener: (message: Broadcast) => void): () => void {
    let listening = true;
    let subscription: Subscription | undefined;
    const callback = (error: Error | null, message: Msg): void => {
      if (error || !listening) return;
      const header = headersOf(message);
      const broadcast: Broadcast = {
        subject: header('Nats-Subject') || message.subject,
        data: bytesOf(message),
        sequence: Number(header('Nats-Sequence')),
        previousSequence: Number(header('Nats-Last-Sequence')),
      };
      this.syncWait.pass(
        header('Nats-Stream'),
        isBatched(header),
        (synced) => synced && listening && listener(broadcast),
      );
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
    const create = async (): Promise<number | undefined> => {
      const request = { stream_name: spec.stream, config };
      return (await this.api.call<ConsumerInfo>(`CONSUMER.CREATE.${spec.stream}.${spec.name}`, request))?.config
        .max_batch;
    };
    const deliver = (delivery: Delivery): void => {
      if (!isDeleteMarker(delivery)) return listener(delivery);
      // If this fails, the marker is delivered again.
      this.remove(spec.stream, delivery.sequence).then(delivery.ack, () => undefined);
    };
    const consumer: PullConsumer = new PullConsumer(this.connection, this.outbox, spec, {
      pullSubject: `${this.api.prefix}CONSUMER.MSG.NEXT.${spec.stream}.${spec.name}`,
      create,
      deliver,
      onceSynced: (batched, receive) => this.syncWait.pass(spec.stream, batched, receive),
      stuck: (error) => this.connected && this.options.warn?.(`Cannot take work from ${spec.stream}. ${error.message}`),
      stopped: () => void this.consumers.delete(consumer),
    });
    this.consumers.add(consumer);
    return consumer;
  }

  async removeConsumer(stream: string, consumer: string): Promise<void> {
    await this.api.call(`CONSUMER.DELETE.${stream}.${consumer}`, undefined, [API_CODES.consumerNotFound]);
  }

  async backlog(stream: string, consumer: string): Promise<Backlog | undefined> {
    const info = await this.api.call<ConsumerInfo>(`CONSUMER.INFO.${stream}.${consumer}`, undefined, [
      API_CODES.consumerNotFound,
    ]);
    if (!info) return undefined;
    const { num_pending: waiting, num_ack_pending: delivered, num_waiting: pulls } = info;
    return { waiting, delivered, deliveries: info.delivered.consumer_seq, pulls };
  }

  async ensureStream(spec: StreamSpec): Promise<void> {
    const info = await this.api.call<StreamInfo>(`STREAM.INFO.${spec.name}`, undefined, [API_CODES.streamNotFound]);
    // A new stream's first election may outlast the request that made it, and nothing answers writes until then.
    if (info && info.config.num_replicas > 1 && !info.cluster?.leader) {
      throw new BrokerUnavailableError(`The stream ${spec.name} has no leader yet.`);
    }
    if (info) return;
    await this.api.call(`STREAM.CREATE.${spec.name}`, streamConfig(spec, this.replicas), [API_CODES.streamNameInUse]);
  }

  async updateStream(spec: StreamSpec): Promise<void> {
    const info = await this.api.call<StreamInfo>(`STREAM.INFO.${spec.name}`, undefined, [API_CODES.streamNotFound]);
    const config = info && updatedConfig(info.config, spec);
    if (config) await this.api.call(`STREAM.UPDATE.${spec.name}`, config, [API_CODES.streamNotFound]);
  }

  async deleteStream(name: string): Promise<void> {
    await this.api.call(`STREAM.DELETE.${name}`, undefined, [API_CODES.streamNotFound]);
  }

  async streamSize(name: string): Promise<{ messages: number; bytes: number; lastSequence: number }> {
    const state = (await this.api.call<StreamInfo>(`STREAM.INFO.${name}`))?.state;
    return { messages: state?.messages ?? 0, bytes: state?.bytes ?? 0, lastSequence: state?.last_seq ?? 0 };
  }

  async usage(): Promise<{ usedBytes: number; limitBytes?: number }> {
    const account = await this.api.call<JetStreamAccountStats>('INFO');
    const allowance = account && allowanceOf(account, this.replicas);
    return { usedBytes: allowance?.usedBytes ?? 0, limitBytes: allowance?.limitBytes };
  }

  async assertWritable(): Promise<void> {
    await this.disk?.look();
    if (this.disk?.fault) throw this.disk.fault;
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
}

/**
 * What a key-value client leaves in place of a key that it deletes; no record is empty. Whoever meets one removes it,
 * so that the key is absent to counts and to a write that expects nothing, too.
 */
function isDeleteMarker({ subject, data }: Stored): boolean {
  return data.length === 0 && subject.startsWith('$KV.');
}

import {
  BrokerUnavailableError,
  type AppendOptions,
  type Broadcast,
  type Broker,
  type ConsumerSpec,
  type Delivery,
  type Stored,
  type StreamSpec,
} from '../../libs/store/broker.js';
import { GroupCommit } from '../../libs/store/group-commit.js';
import type { Link } from './link.js';
import { MemoryPull } from './memory-pull.js';
import type { MemoryServer, Subscription } from './memory-server.js';
import { matcher, MAX_LAG_MS } from './memory-stream.js';

/** A broker in memory, as one actor sees it through its link. */
export class MemoryBroker implements Broker {
  readonly connected = true;
  readonly maxPayloadBytes: number;
  private readonly groups: GroupCommit | undefined;

  constructor(
    private readonly server: MemoryServer,
    private readonly link: Link,
  ) {
    this.maxPayloadBytes = server.maxPayloadBytes;
    const { weather, actor } = link;
    if (weather.smallestBatch === undefined) return;
    this.groups = new GroupCommit({
      smallestBatch: weather.smallestBatch,
      one: ({ subject, data, options }) => link.write(() => server.append(subject, Buffer.from(data), options, actor)),
      all: (writes) =>
        link.write(() => (weather.strikes('refused batch') ? undefined : server.appendAll(writes, actor))),
    });
  }

  get groupsWrites() {
    return this.groups !== undefined;
  }

  async append(subject: string, data: Uint8Array | string, options?: AppendOptions) {
    const bytes = Buffer.from(data);
    if (bytes.length > this.maxPayloadBytes) throw new Error(`A message of ${bytes.length} bytes is too large.`);
    if (this.groups) return this.groups.append(subject, bytes, options);
    return this.link.write(() => this.server.append(subject, bytes, options, this.link.actor));
  }

  last(stream: string, filter: string) {
    return this.link.read(() => this.server.stream(stream).select(filter).at(-1));
  }

  next(stream: string, filter: string, from: number) {
    const isAhead = ({ sequence }: Stored) => sequence >= from;
    return this.link.read(() => this.server.stream(stream).select(filter).find(isAhead));
  }

  async read(stream: string, filter: string, from: number, max: number) {
    return (await this.fromReplica(stream, filter)).filter(({ sequence }) => sequence >= from).slice(0, max);
  }

  async previous(stream: string, subject: string, before: number) {
    return (await this.fromReplica(stream, subject, before - 1)).findLast(({ sequence }) => sequence < before);
  }

  async count(stream: string, filter: string) {
    return (await this.fromReplica(stream, filter)).length;
  }

  remove(stream: string, sequence: number) {
    return this.link.write(() => this.server.stream(stream).remove(sequence, this.link.timeline.now));
  }

  purge(stream: string, filter: string, before?: number) {
    return this.link.write(() => this.server.purge(stream, filter, before));
  }

  broadcast(subject: string, data: string) {
    this.link.up(() => this.server.publish({ subject, data: Buffer.from(data), sequence: 0, previousSequence: 0 }));
  }

  listen(filter: string, listener: (message: Broadcast) => void) {
    const { link, server } = this;
    let listening = true;
    const subscription: Subscription = {
      matches: matcher(filter),
      send(message) {
        if (!link.actor.alive) server.subscriptions.delete(subscription);
        else if (!link.weather.strikes('lost broadcast')) link.down(() => listening && listener(message));
      },
    };
    link.up(() => server.subscriptions.add(subscription));
    return () => {
      listening = false;
      link.up(() => server.subscriptions.delete(subscription));
    };
  }

  /** A link loses single messages and never says so, which is harder on the code than a reconnect. */
  onReconnect() {
    return () => undefined;
  }

  consume(spec: ConsumerSpec, listener: (delivery: Delivery) => void) {
    return new MemoryPull(this.link, this.server.consumer(spec), listener);
  }

  removeConsumer(stream: string, consumer: string) {
    const key = `${stream}.${consumer}`;
    // A client that still pulls would create it again.
    return this.link.write(
      () => void (this.server.consumers.get(key)?.pulls.size || this.server.consumers.delete(key)),
    );
  }

  backlog(stream: string, consumer: string) {
    return this.link.read(() => this.server.consumers.get(`${stream}.${consumer}`)?.backlog);
  }

  ensureStream(spec: StreamSpec) {
    return this.link.write(() => this.server.ensureStream(spec));
  }

  deleteStream(name: string) {
    return this.link.write(() => void this.server.streams.delete(name));
  }

  streamSize(name: string) {
    return this.link.read(() => this.sizeOf(name));
  }

  /** It has no disk. */
  async assertWritable() {}

  usage() {
    const bytes = () => [...this.server.streams.keys()].reduce((sum, name) => sum + this.sizeOf(name).bytes, 0);
    return this.link.read(() => ({ usedBytes: bytes() }));
  }

  async close() {}

  private sizeOf(name: string) {
    const { messages, lastSequence } = this.server.stream(name);
    let bytes = 0;
    for (const { data, subject } of messages.values()) bytes += data.length + subject.length;
    return { messages: messages.size, bytes, lastSequence };
  }

  /** A replica that has not reached `upTo` finds nothing. */
  private fromReplica(name: string, filter: string, upTo = 0): Promise<Stored[]> {
    const { weather, timeline } = this.link;
    return this.link.read(() => {
      const stream = this.server.streams.get(name);
      if (!stream) throw new BrokerUnavailableError('No JetStream server answered.');
      const asOf = weather.strikes('stale read') ? timeline.now - weather.spanMs(MAX_LAG_MS) : undefined;
      return upTo > 0 && upTo > stream.lastSequenceAt(asOf) ? [] : stream.select(filter, asOf);
    });
  }
}

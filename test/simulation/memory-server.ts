import {
  BrokerUnavailableError,
  MissingStreamError,
  type AppendOptions,
  type Broadcast,
  type ConsumerSpec,
  type Stored,
  type StreamSpec,
} from '../../libs/store/broker.js';
import type { Write } from '../../libs/store/group-commit.js';
import { MemoryConsumer } from './memory-consumer.js';
import { MemoryStream, type Message } from './memory-stream.js';
import type { Actor, Timeline } from './world.js';

const DUPLICATE_WINDOW_MS = 10 * 60_000;
const SOONEST_TIMER_MS = 250;

export interface Subscription {
  matches(subject: string): boolean;
  send(message: Broadcast): void;
}

/** JetStream, as far as the store uses it. It makes no mistakes: those are the links' and the replicas'. */
export class MemoryServer {
  readonly streams = new Map<string, MemoryStream>();
  readonly subscriptions = new Set<Subscription>();
  readonly consumers = new Map<string, MemoryConsumer>();
  /** Hears of each message as it is stored. */
  onStored: ((stream: string, message: Stored, writer: Actor | undefined) => void) | undefined;

  constructor(
    readonly timeline: Timeline,
    readonly maxPayloadBytes = 1024 * 1024,
  ) {}

  stream(name: string): MemoryStream {
    const stream = this.streams.get(name);
    if (!stream) throw new MissingStreamError('A JetStream stream is missing.');
    return stream;
  }

  ensureStream(spec: StreamSpec): void {
    if (!this.streams.has(spec.name)) this.streams.set(spec.name, new MemoryStream(spec));
  }

  consumer(spec: ConsumerSpec): MemoryConsumer {
    const key = `${spec.stream}.${spec.name}`;
    const consumer = this.consumers.get(key) ?? new MemoryConsumer(this.timeline, this.stream(spec.stream), spec);
    this.consumers.set(key, consumer);
    return consumer;
  }

  append(subject: string, data: Buffer, options: AppendOptions = {}, writer?: Actor): number | undefined {
    const { expect, expectOn, messageId, schedule, ttlMs } = options;
    const { timeline } = this;
    const stream = this.streamOf(subject);
    const previous = stream.select(subject).at(-1)?.sequence ?? 0;
    const fence = expectOn === undefined ? previous : (stream.select(expectOn).at(-1)?.sequence ?? 0);
    if (expect !== undefined && expect !== fence) return undefined;
    const first = messageId === undefined ? undefined : stream.messageIds.get(messageId);
    if (first && timeline.now - first.at < DUPLICATE_WINDOW_MS) return first.sequence;

    if (stream.spec.kind === 'bucket' || schedule) stream.remove(previous, timeline.now);
    const message = stream.add(subject, data, timeline.now);
    if (messageId !== undefined) stream.messageIds.set(messageId, message);
    if (ttlMs) timeline.at(timeline.now + ttlMs, undefined, () => stream.remove(message.sequence, timeline.now));
    if (schedule) {
      const firesAt = Math.max(schedule.at, timeline.now + SOONEST_TIMER_MS);
      timeline.at(firesAt, undefined, () => this.fire(stream, message, schedule.target));
    }
    this.onStored?.(stream.spec.name, message, writer);
    const { republish } = stream.spec;
    if (republish) {
      const target = republish.to.replace(
        '{{wildcard(1)}}',
        subject.split('.')[republish.from.split('.').indexOf('*')]!,
      );
      this.publish({ subject, data, sequence: message.sequence, previousSequence: previous }, target);
    }
    for (const consumer of this.consumers.values()) if (consumer.spec.stream === stream.spec.name) consumer.pump();
    return message.sequence;
  }

  /** An atomic batch. Its checks are made before any of it is stored, so it cannot fence a subject that it writes first. */
  appendAll(writes: readonly Write[], writer?: Actor): number | undefined {
    const subjects = new Set<string>();
    const ids = new Set<string>();
    for (const { subject, options: { expect, expectOn = subject, messageId } = {} } of writes) {
      const stream = this.streamOf(subject);
      if (stream !== this.streamOf(writes[0]!.subject)) throw new Error('A batch spans two streams.');
      const head = stream.select(expectOn).at(-1)?.sequence ?? 0;
      if (expect !== undefined && (expect !== head || subjects.has(expectOn))) return undefined;
      subjects.add(subject);
      if (messageId === undefined) continue;
      const first = stream.messageIds.get(messageId);
      if (ids.has(messageId) || (first && this.timeline.now - first.at < DUPLICATE_WINDOW_MS)) return undefined;
      ids.add(messageId);
    }
    return writes.map(({ subject, data, options }) => this.append(subject, Buffer.from(data), options, writer)).at(-1);
  }

  purge(name: string, filter: string, before = Infinity): void {
    const stream = this.streams.get(name);
    for (const { sequence } of stream?.select(filter) ?? []) {
      if (sequence < before) stream?.remove(sequence, this.timeline.now);
    }
  }

  publish(message: Broadcast, target = message.subject): void {
    for (const subscription of this.subscriptions) if (subscription.matches(target)) subscription.send(message);
  }

  private streamOf(subject: string): MemoryStream {
    for (const stream of this.streams.values()) if (stream.takes(subject)) return stream;
    throw new BrokerUnavailableError('No JetStream server answered.');
  }

  private fire(stream: MemoryStream, timer: Message, target: string): void {
    if (!stream.messages.has(timer.sequence)) return;
    stream.remove(timer.sequence, this.timeline.now);
    this.append(target, timer.data);
  }
}

/** The outcome of a write is unknown, or a read got no answer. Trying again may help. */
export class BrokerUnavailableError extends Error {
  override readonly name: string = 'BrokerUnavailableError';
}

export class StorageFullError extends BrokerUnavailableError {
  override readonly name = 'StorageFullError';
}

/** A setting of NATS forbids the request, and the message names it. Trying again helps only once it is changed. */
export class BrokerLimitError extends BrokerUnavailableError {
  override readonly name = 'BrokerLimitError';
}

export class MissingStreamError extends BrokerUnavailableError {
  override readonly name = 'MissingStreamError';
}

/** The filter for a whole stream. With any other wildcard, a read from the start has NATS visit every subject. */
export const EVERY_SUBJECT = '>';

export interface Stored {
  subject: string;
  sequence: number;
  /** By the broker's clock. */
  at: number;
  data: Buffer;
}

export interface AppendOptions {
  /** The sequence of the subject's last message; 0 for none. */
  expect?: number;
  /** The subject that `expect` speaks of, if it is not the message's own. */
  expectOn?: string;
  /** A repeat within the stream's duplicate window is not stored, and gets the first one's sequence. */
  messageId?: string;
  /** Makes the message a timer, which the broker copies to `target` at that time. */
  schedule?: { at: number; target: string };
  ttlMs?: number;
}

export interface StreamSpec {
  name: string;
  subjects: string[];
  /** A bucket keeps one message for each subject. A queue drops a message when it is acknowledged, and has timers. */
  kind: 'log' | 'bucket' | 'queue';
  firstSequence?: number;
  /** In `to`, `{{wildcard(1)}}` stands for what the first `*` of `from` matched. */
  republish?: { from: string; to: string };
}

export interface Broadcast {
  /** For a republished message, the subject that it is stored under. */
  subject: string;
  data: Buffer;
  /** For a republished message, its sequence and that of the one before it on its subject. Otherwise 0. */
  sequence: number;
  previousSequence: number;
}

export interface ConsumerSpec {
  stream: string;
  name: string;
  filter: string;
  ackWaitMs: number;
}

/** `ack`, `retry` and `renew` are not confirmed, and may be lost. */
export interface Delivery extends Stored {
  /** 1 the first time. */
  count: number;
  ack(): void;
  retry(delayMs: number): void;
  renew(): void;
}

export interface Consumer {
  /** False until the broker has the consumer, and while pulls go unanswered. */
  readonly healthy: boolean;
  /** Keeps up to this many deliveries asked for. Lowering it takes nothing back. */
  want(count: number): void;
  /** Takes back what was asked for. Deliveries already on their way arrive before it resolves. */
  withdraw(): Promise<void>;
  stop(): Promise<void>;
}

export interface Backlog {
  /** Not delivered yet. */
  waiting: number;
  /** Delivered, and not acknowledged yet. */
  delivered: number;
  /** How many there have ever been, repeats included. */
  deliveries: number;
  /** Above 0 while some client asks for more. */
  pulls: number;
}

/**
 * What the store needs of JetStream. It is this narrow so that the simulation can put a broker in memory under all of
 * the store's code. Any call may reject with `BrokerUnavailableError`.
 */
export interface Broker {
  readonly connected: boolean;
  readonly maxPayloadBytes: number;
  /** Whether the writes to one stream now share their syncs to disk. */
  readonly groupsWrites: boolean;

  /** Resolves with the message's sequence, or undefined if `expect` did not hold. */
  append(subject: string, data: Uint8Array | string, options?: AppendOptions): Promise<number | undefined>;
  /** Answered by the leader. */
  last(stream: string, filter: string): Promise<Stored | undefined>;
  /** The first match at or after a sequence. Answered by the leader. */
  next(stream: string, filter: string, from: number): Promise<Stored | undefined>;
  /** Matches at or after a sequence, up to about a mebibyte. Answered by any replica, which may lag. */
  read(stream: string, filter: string, from: number, max: number): Promise<Stored[]>;
  /** The last message of one subject before a sequence. Answered by any replica; one that is not that far finds none. */
  previous(stream: string, subject: string, before: number): Promise<Stored | undefined>;
  /** Answered by any replica. */
  count(stream: string, filter: string): Promise<number>;
  remove(stream: string, sequence: number): Promise<void>;
  /** With `before`, which must be 2 or more, only the messages ahead of that sequence. */
  purge(stream: string, filter: string, before?: number): Promise<void>;

  /** At most once, to whoever listens now. */
  broadcast(subject: string, data: string): void;
  /** Returns the function that stops listening. */
  listen(filter: string, listener: (message: Broadcast) => void): () => void;
  /** Whether any client listens to a subject now. It finds out by an empty broadcast. */
  hasListeners(subject: string): Promise<boolean>;
  onReconnect(listener: () => void): () => void;

  /** Creates the durable consumer, and creates it again whenever it goes missing. */
  consume(spec: ConsumerSpec, listener: (delivery: Delivery) => void): Consumer;
  /** Its messages stay in the stream. A client that still consumes it creates it again. */
  removeConsumer(stream: string, consumer: string): Promise<void>;
  /** Undefined if there is no such consumer. */
  backlog(stream: string, consumer: string): Promise<Backlog | undefined>;

  /** Leaves an existing stream as it is. */
  ensureStream(spec: StreamSpec): Promise<void>;
  /** Gives a stream, if it exists, this release's settings. Its replicas, and limits that an operator set, stay. */
  updateStream(spec: StreamSpec): Promise<void>;
  deleteStream(name: string): Promise<void>;
  streamSize(name: string): Promise<{ messages: number; bytes: number; lastSequence: number }>;
  /** For the whole account. `limitBytes` is absent if the account has none. */
  usage(): Promise<{ usedBytes: number; limitBytes?: number }>;
  /** Rejects if the broker is known to serve reads and take no writes. It stores nothing. */
  assertWritable(): Promise<void>;

  close(): Promise<void>;
}

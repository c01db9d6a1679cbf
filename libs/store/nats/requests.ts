import { createInbox, type Msg, type NatsConnection } from '@nats-io/transport-node';
import { BrokerUnavailableError } from '../broker.js';
import { statusOf } from './message.js';
import type { Outbox, Outgoing } from './outbox.js';

const TICK_MS = 500;
const TIMEOUT_TICKS = 10;
const SLOW_TICKS = 2;
const MAX_PENDING = 100_000;
const NO_RESPONDERS = 503;

export class NoResponderError extends BrokerUnavailableError {}

interface Pending {
  subject: string;
  tick: number;
  /** Returns true once the answer is whole. */
  hear(message: Msg): boolean;
  reject(error: Error): void;
}

const answered = (): boolean => true;

/**
 * Requests over one reply inbox and one timer. The client's own `request` makes an error object and a timer for each
 * call, which costs about a quarter of the task throughput.
 */
export class Requests {
  private readonly inbox = `${createInbox()}.`;
  private readonly pending = new Map<number, Pending>();
  private readonly timer: NodeJS.Timeout;
  private nextId = 0;
  // Time-outs count ticks, so that answers which arrived while the event loop was blocked are still read.
  private tick = 0;
  connected = true;
  /** Asked while an answer is slow to come. An error says that none will, and why. */
  explainSilence: (() => Error | undefined) | undefined;

  constructor(
    connection: NatsConnection,
    private readonly outbox: Outbox,
    /** Told of each request that NATS refuses or leaves unanswered. */
    readonly failed: (subject: string, error: Error) => void = () => undefined,
  ) {
    connection.subscribe(`${this.inbox}*`, { callback: (error, message) => void (error || this.receive(message)) });
    this.timer = setInterval(() => this.expire(), TICK_MS).unref();
  }

  one(subject: string, data: Uint8Array | string, headers?: string): Promise<Msg> {
    return this.series([{ subject, data, headers }]);
  }

  /** Only the last message asks for an answer. */
  series(messages: readonly Outgoing[]): Promise<Msg> {
    return new Promise((resolve, reject) => {
      this.send(messages, {
        subject: messages[0]?.subject ?? '',
        tick: this.tick,
        reject,
        hear: (message) => (resolve(message), true),
      });
    });
  }

  /** Collects answers up to and including the first one with a status. */
  many(subject: string, data: string): Promise<Msg[]> {
    const messages: Msg[] = [];
    return new Promise((resolve, reject) => {
      const hear = (message: Msg): boolean => {
        messages.push(message);
        const last = statusOf(message) !== 0;
        if (last) resolve(messages);
        return last;
      };
      this.send([{ subject, data }], { subject, tick: this.tick, reject, hear });
    });
  }

  /** The client drops what it had not sent, so no answer will come. */
  disconnected(): void {
    this.connected = false;
    const error = new BrokerUnavailableError('The connection to NATS was lost.');
    for (const request of this.pending.values()) request.reject(error);
    this.pending.clear();
  }

  close(): void {
    clearInterval(this.timer);
    this.disconnected();
  }

  private send(messages: readonly Outgoing[], request: Pending): void {
    if (!this.connected) throw new BrokerUnavailableError('NATS is not connected.');
    if (this.pending.size >= MAX_PENDING) throw new BrokerUnavailableError('Too many requests to NATS are in flight.');
    const id = this.nextId++;
    let left = messages.length;
    for (const message of messages) this.outbox.publish(message, --left === 0 ? this.inbox + id : undefined);
    this.pending.set(id, request);
  }

  private receive(message: Msg): void {
    const id = Number(message.subject.slice(this.inbox.length));
    const request = this.pending.get(id);
    if (!request) return;
    if (statusOf(message) === NO_RESPONDERS) {
      this.fail(request, new NoResponderError('No JetStream server answered.'));
    } else if (!request.hear(message)) return;
    this.pending.delete(id);
    // A Map's discarded tables keep their values, and would carry every request into V8's old generation.
    request.hear = request.reject = answered;
    request.subject = '';
  }

  private fail({ subject, reject }: Pending, error: Error): void {
    this.failed(subject, error);
    reject(error);
  }

  private expire(): void {
    this.tick += 1;
    for (const [id, request] of this.pending) {
      const ticks = this.tick - request.tick;
      const cause = ticks > SLOW_TICKS ? this.explainSilence?.() : undefined;
      if (!cause && ticks <= TIMEOUT_TICKS) return;
      this.pending.delete(id);
      this.fail(
        request,
        cause ?? new BrokerUnavailableError(`NATS did not answer within ${(TICK_MS * TIMEOUT_TICKS) / 1000} s.`),
      );
    }
  }
}

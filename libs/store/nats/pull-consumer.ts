import { createInbox, type Msg, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import type { Consumer, ConsumerSpec, Delivery } from '../broker.js';
import { within } from '../../process/within.js';
import { bytesOf } from './message.js';
import type { Outbox } from './outbox.js';

const CHECK_MS = 250;
const SILENCE_MS = 1500;
const PULL_EXPIRED = 408;

/**
 * Pulls by credit. The client's `consume` prefetches, and a prefetched item's lease runs out while it waits; its `fetch`
 * costs a subscription for each call.
 */
export class PullConsumer implements Consumer {
  private subscription: Subscription | undefined;
  private readonly timer: NodeJS.Timeout;
  /** Shorter than the lease, so that a frozen process has no pull left by the time its items are redelivered. */
  private readonly expiresMs: number;
  private wanted = 0;
  private asked = 0;
  private quietMs = 0;
  private state: 'missing' | 'creating' | 'present' | 'stopped' = 'missing';
  private pullQueued = false;

  constructor(
    private readonly connection: NatsConnection,
    private readonly outbox: Outbox,
    private readonly spec: ConsumerSpec,
    private readonly create: () => Promise<void>,
    private readonly listener: (delivery: Delivery) => void,
    private readonly onStop: () => void,
  ) {
    this.expiresMs = Math.min(5000, Math.ceil(spec.ackWaitMs / 2));
    this.timer = setInterval(() => this.check(), CHECK_MS);
    this.check();
  }

  get healthy(): boolean {
    return this.state === 'present';
  }

  want(count: number): void {
    this.wanted = count;
    this.queuePull();
  }

  async withdraw(): Promise<void> {
    const { subscription } = this;
    this.subscription = undefined;
    this.wanted = this.asked = 0;
    await subscription?.drain().catch(() => undefined);
  }

  async stop(): Promise<void> {
    const wasHealthy = this.healthy;
    this.state = 'stopped';
    clearInterval(this.timer);
    this.onStop();
    const withdrawn = this.withdraw();
    // Draining waits for the server, which may be gone.
    if (wasHealthy) await within(1000, withdrawn);
  }

  /** The server may have forgotten the pulls, or the consumer itself. */
  doubt(): void {
    if (this.state !== 'present') return;
    this.state = 'missing';
    const { wanted } = this;
    void this.withdraw();
    this.wanted = wanted;
  }

  private check(): void {
    this.quietMs = this.asked > 0 ? this.quietMs + CHECK_MS : 0;
    if (this.quietMs > this.expiresMs + SILENCE_MS) this.doubt();
    if (this.state !== 'missing') return;
    this.state = 'creating';
    const settle = (state: 'missing' | 'present'): void => {
      if (this.state === 'creating') this.state = state;
      this.queuePull();
    };
    this.create().then(
      () => settle('present'),
      () => settle('missing'),
    );
  }

  private queuePull(): void {
    if (this.pullQueued || this.asked > this.wanted / 2) return;
    this.pullQueued = true;
    this.outbox.add(() => {
      this.pullQueued = false;
      const batch = this.wanted - this.asked;
      if (batch > 0 && this.state === 'present') this.pull(batch);
    });
  }

  private pull(batch: number): void {
    const subscription: Subscription = (this.subscription ??= this.connection.subscribe(createInbox(), {
      callback: (error, message) => void (error || this.receive(message, subscription === this.subscription)),
    }));
    this.asked += batch;
    this.connection.publish(
      `$JS.API.CONSUMER.MSG.NEXT.${this.spec.stream}.${this.spec.name}`,
      `{"batch":${batch},"expires":${this.expiresMs * 1e6}}`,
      { reply: subscription.getSubject() },
    );
  }

  private receive(message: Msg, current: boolean): void {
    const status = message.reply ? undefined : message.headers;
    if (current) {
      this.quietMs = 0;
      this.asked = Math.max(0, this.asked - (status ? Number(status.get('Nats-Pending-Messages')) : 1));
      if (status && status.code !== PULL_EXPIRED) this.doubt();
    }
    if (message.reply) this.listener(this.delivery(message, message.reply));
    this.queuePull();
  }

  private delivery(message: Msg, reply: string): Delivery {
    // $JS.ACK[.<domain>.<account>].<stream>.<consumer>.<count>.<stream sequence>.<consumer sequence>.<time>.<pending>
    const tokens = reply.split('.');
    const base = tokens.length === 9 ? 4 : 6;
    const answer = (body: string): void => this.outbox.add(() => this.connection.publish(reply, body));
    return {
      subject: message.subject,
      data: bytesOf(message),
      count: Number(tokens[base]),
      sequence: Number(tokens[base + 1]),
      at: Math.floor(Number(tokens[base + 3]) / 1e6),
      ack: () => answer(''),
      retry: (delayMs) => answer(delayMs > 0 ? `-NAK {"delay":${Math.round(delayMs) * 1e6}}` : '-NAK'),
      renew: () => answer('+WPI'),
    };
  }
}

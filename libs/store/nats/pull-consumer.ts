import { createInbox, type Msg, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import { BrokerLimitError, type Consumer, type ConsumerSpec, type Delivery } from '../broker.js';
import { within } from '../../process/within.js';
import { bytesOf, headersOf, isBatched } from './message.js';
import type { Outbox } from './outbox.js';

const CHECK_MS = 250;
const SILENCE_MS = 1500;
const PULL_EXPIRED = 408;
/** A refusal that passes by itself, as during an election, is over in fewer tries than this. */
const PATIENT_TRIES = 60;

interface ConsumerLink {
  pullSubject: string;
  /** Resolves with the most that one pull may ask for, if the server has a limit. */
  create(): Promise<number | undefined>;
  deliver(delivery: Delivery): void;
  onceSynced(batched: boolean, receive: (synced: boolean) => void): void;
  /** Called once for each spell in which the consumer cannot be created. */
  stuck(error: Error): void;
  stopped(): void;
}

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
  /** Received, and waiting for the broker's sync. */
  private unsynced = 0;
  private quietMs = 0;
  private state: 'missing' | 'creating' | 'present' | 'stopped' = 'missing';
  private pullQueued = false;
  private maxBatch = Infinity;
  private failures = 0;
  private toldStuck = false;

  constructor(
    private readonly connection: NatsConnection,
    private readonly outbox: Outbox,
    spec: ConsumerSpec,
    private readonly link: ConsumerLink,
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
    if (this.unsynced > 0) await new Promise((resolve) => this.link.onceSynced(false, resolve));
  }

  async stop(): Promise<void> {
    const wasHealthy = this.healthy;
    this.state = 'stopped';
    clearInterval(this.timer);
    this.link.stopped();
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
    this.link.create().then(
      (maxBatch) => {
        this.maxBatch = maxBatch || Infinity;
        this.failures = 0;
        this.toldStuck = false;
        settle('present');
      },
      (error: Error) => {
        const isStuck = ++this.failures >= PATIENT_TRIES || error instanceof BrokerLimitError;
        if (isStuck && !this.toldStuck && this.state === 'creating') this.link.stuck(error);
        this.toldStuck ||= isStuck;
        settle('missing');
      },
    );
  }

  private queuePull(): void {
    if (this.pullQueued || this.asked + this.unsynced > this.wanted / 2) return;
    this.pullQueued = true;
    this.outbox.add(() => {
      this.pullQueued = false;
      while (this.wanted > this.asked + this.unsynced && this.state === 'present') {
        this.pull(Math.min(this.maxBatch, this.wanted - this.asked - this.unsynced));
      }
    });
  }

  private pull(batch: number): void {
    const subscription: Subscription = (this.subscription ??= this.connection.subscribe(createInbox(), {
      callback: (error, message) => void (error || this.receive(message, subscription)),
    }));
    this.asked += batch;
    this.connection.publish(this.link.pullSubject, `{"batch":${batch},"expires":${this.expiresMs * 1e6}}`, {
      reply: subscription.getSubject(),
    });
  }

  private receive(message: Msg, subscription: Subscription): void {
    const { reply } = message;
    if (subscription === this.subscription) {
      const status = reply ? undefined : message.headers;
      this.quietMs = 0;
      this.asked = Math.max(0, this.asked - (status ? Number(status.get('Nats-Pending-Messages')) : 1));
      if (status && status.code !== PULL_EXPIRED) this.doubt();
    }
    if (!reply) return this.queuePull();
    this.unsynced += 1;
    this.link.onceSynced(isBatched(headersOf(message)), (synced) => {
      this.unsynced -= 1;
      const delivery = this.delivery(message, reply);
      if (synced) this.link.deliver(delivery);
      else delivery.retry(0);
      this.queuePull();
    });
  }

  private delivery(message: Msg, reply: string): Delivery {
    // $JS.ACK[.<domain>.<account>].<stream>.<consumer>.<count>.<stream sequence>.<consumer sequence>.<time>.<pending>
    const tokens = reply.split('.');
    const base = tokens.length === 9 ? 4 : 6;
    const answer = (data: string): void => this.outbox.publish({ subject: reply, data });
    return {
      subject: message.subject,
      data: bytesOf(message),
      count: Number(tokens[base]),
      sequence: Number(tokens[base + 1]),
      at: Math.floor(Number(tokens[base + 3]) / 1e6),
      ack: () => this.outbox.publishUnhurried({ subject: reply, data: '' }),
      retry: (delayMs) => answer(delayMs > 0 ? `-NAK {"delay":${Math.round(delayMs) * 1e6}}` : '-NAK'),
      renew: () => answer('+WPI'),
    };
  }
}

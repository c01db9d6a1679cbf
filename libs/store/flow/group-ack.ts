import { BrokerUnavailableError, type Broker, type Delivery } from '../broker.js';

const GATHER_MS = 60;
const MAX_WAIT_MS = 200;
/** A slower item holds up the front of its queue anyway, and its slot should show as free at once. */
const QUICK_MS = 1000;
/** A purge costs a few syncs itself. */
const FEWEST = 6;
const MAX_FINISHED = 1000;

/**
 * Acknowledging an item removes it from its queue, and no batch can share that sync. So where writes are grouped, the
 * finished items at the very front of a queue are removed by one purge. Any others are acknowledged a moment later.
 */
export class GroupAck {
  private readonly finished = new Map<number, { delivery: Delivery; at: number }>();
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(
    private readonly broker: Broker,
    private readonly stream: string,
    private readonly subject: string,
  ) {}

  wrap(delivery: Delivery): Delivery {
    if (!this.broker.groupsWrites) return delivery;
    const receivedAt = performance.now();
    const ack = (): void => {
      const at = performance.now();
      if (this.stopped || at - receivedAt > QUICK_MS || this.finished.size >= MAX_FINISHED) return delivery.ack();
      this.finished.set(delivery.sequence, { delivery, at });
      this.timer ??= setTimeout(() => void this.flush(), GATHER_MS);
    };
    return { ...delivery, ack };
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
    this.ackUpTo(Infinity);
  }

  private async flush(): Promise<void> {
    const few = this.finished.size < FEWEST;
    try {
      if (!few) await this.purgeFront();
    } catch (error) {
      if (!(error instanceof BrokerUnavailableError)) throw error;
    }
    this.ackUpTo(few ? Infinity : performance.now() - MAX_WAIT_MS);
    this.timer = this.finished.size > 0 ? setTimeout(() => void this.flush(), GATHER_MS) : undefined;
  }

  /** Items are only ever added at the back, so what the read shows ahead of a place is all that the purge can take. */
  private async purgeFront(): Promise<void> {
    const { broker, stream, subject, finished } = this;
    const front: number[] = [];
    for (const { sequence, data } of await broker.read(stream, subject, 1, finished.size)) {
      // A broker that was put back gives out a sequence again, to another item.
      if (!finished.get(sequence)?.delivery.data.equals(data)) break;
      front.push(sequence);
    }
    if (front.length < FEWEST) return;
    await broker.purge(stream, subject, Math.max(...front) + 1);
    for (const sequence of front) finished.delete(sequence);
  }

  private ackUpTo(time: number): void {
    for (const [sequence, { delivery, at }] of this.finished) {
      if (at > time) return;
      this.finished.delete(sequence);
      delivery.ack();
    }
  }
}

import type { Consumer, Delivery } from '../../libs/store/index.js';

const MAX_CREDIT = 128;
const HOLD_MS = 250;

type Listener = (delivery: Delivery) => void;

interface Held {
  delivery: Delivery;
  listener: Listener;
  consumer: Consumer;
  timer: NodeJS.Timeout;
}

/**
 * Shares a worker's slots among its queues. Every queue is asked for the free slots, since any of them may be the one
 * with work. If several answer at once, the surplus waits a moment for a slot and then goes back for another worker.
 */
export class Intake {
  private readonly consumers: Consumer[] = [];
  private readonly held = new Set<Held>();
  private open = true;
  /** Runs that have given up their slot, and are still writing their end. */
  private ending = 0;
  used = 0;

  constructor(private readonly slots: number) {}

  get healthy(): boolean {
    return this.consumers.every((consumer) => consumer.healthy);
  }

  /** Each delivery that reaches `listener` holds a slot, which `listener` takes with `slot`. */
  add(consume: (receive: Listener) => Consumer, listener: Listener): void {
    const consumer: Consumer = consume((delivery) => {
      if (!this.open) return delivery.retry(0);
      if (this.used < this.slots) this.start(delivery, listener);
      else {
        const held: Held = { delivery, listener, consumer, timer: setTimeout(() => void this.giveBack(held), HOLD_MS) };
        this.held.add(held);
      }
      this.ask();
    });
    this.consumers.push(consumer);
    this.ask();
  }

  /** `vacate` frees the slot ahead of `release`, unless too many runs have done so already. */
  slot(): { vacate(): void; release(): void } {
    let vacated = false;
    return {
      vacate: () => {
        if (vacated || this.ending >= 2 * this.slots) return;
        vacated = true;
        this.ending += 1;
        this.free();
      },
      release: () => void (vacated ? (this.ending -= 1) : this.free()),
    };
  }

  private free(): void {
    this.used -= 1;
    const [held] = this.held;
    if (held && this.open) {
      this.drop(held);
      this.start(held.delivery, held.listener);
    }
    this.ask();
  }

  async stop(): Promise<void> {
    this.open = false;
    await Promise.all(this.consumers.map((consumer) => consumer.stop()));
    await Promise.all([...this.held].map((held) => this.giveBack(held)));
  }

  private start(delivery: Delivery, listener: Listener): void {
    this.used += 1;
    listener(delivery);
  }

  private drop(held: Held): void {
    clearTimeout(held.timer);
    this.held.delete(held);
  }

  private async giveBack(held: Held): Promise<void> {
    this.drop(held);
    // Or the item could come straight back.
    await held.consumer.withdraw();
    held.delivery.retry(0);
    this.ask();
  }

  private ask(): void {
    const free = this.open ? Math.min(MAX_CREDIT, this.slots - this.used) : 0;
    for (const consumer of this.consumers) consumer.want(free);
  }
}

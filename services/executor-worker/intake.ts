import type { Consumer, Delivery } from '../../libs/store/index.js';

const MAX_CREDIT = 128;
const HOLD_MS = 250;

/** A run's share of the worker. */
export interface Slot {
  /** Unset if the run has its slot. Otherwise it may only claim its task until this resolves, and false means give way. */
  readonly granted: Promise<boolean> | undefined;
  /** Frees the slot ahead of `release`, unless too many runs have done so already. */
  vacate(): void;
  release(): void;
}

type Listener = (delivery: Delivery, slot: Slot) => void;

interface Held {
  delivery: Delivery;
  listener: Listener;
  consumer: Consumer;
  timer: NodeJS.Timeout;
}

/**
 * Shares a worker's slots among its queues. Every queue is asked for the free slots, since any of them may be the one
 * with work. If several answer at once, the surplus waits a moment for a slot and then goes back for another worker.
 *
 * Where writes are grouped, a quick task spends much of its time waiting for its claim and its end to be synced. So it
 * vacates its slot before its end is written, and for each that has, one more may claim its task ahead of a slot.
 */
export class Intake {
  private readonly consumers: Consumer[] = [];
  private readonly held = new Set<Held>();
  private open = true;
  /** Runs that have given up their slot, and are still writing their end. */
  private ending = 0;
  /** Runs that claim their task while they wait for a slot, oldest first. Each is told whether it got one. */
  private readonly ahead = new Set<(granted: boolean) => void>();
  used = 0;

  constructor(private readonly slots: number) {}

  get healthy(): boolean {
    return this.consumers.every((consumer) => consumer.healthy);
  }

  /** Each delivery that reaches `listener` comes with a slot, which `listener` must release. */
  add(consume: (receive: (delivery: Delivery) => void) => Consumer, listener: Listener): void {
    const consumer: Consumer = consume((delivery) => {
      if (!this.open) return delivery.retry(0);
      if (this.room > 0) this.start(delivery, listener);
      else {
        const held: Held = { delivery, listener, consumer, timer: setTimeout(() => void this.giveBack(held), HOLD_MS) };
        this.held.add(held);
      }
      this.ask();
    });
    this.consumers.push(consumer);
    this.ask();
  }

  async stop(): Promise<void> {
    this.open = false;
    for (const tell of this.ahead) tell(false);
    await Promise.all(this.consumers.map((consumer) => consumer.stop()));
    await Promise.all([...this.held].map((held) => this.giveBack(held)));
  }

  private get room(): number {
    const mayClaimAhead = Math.min(this.ending, this.slots) - this.ahead.size;
    return this.slots - this.used + Math.max(0, mayClaimAhead);
  }

  private start(delivery: Delivery, listener: Listener): void {
    let state: 'without' | 'using' | 'ending' = 'without';
    let tell: ((granted: boolean) => void) | undefined;
    const take = (): void => {
      state = 'using';
      this.used += 1;
    };
    const wait = (resolve: (granted: boolean) => void): void => {
      const timer = setTimeout(() => tell?.(false), HOLD_MS);
      const told = (granted: boolean): void => {
        clearTimeout(timer);
        this.ahead.delete(told);
        if (granted) take();
        resolve(granted);
      };
      this.ahead.add((tell = told));
    };
    listener(delivery, {
      granted: this.used < this.slots ? void take() : new Promise(wait),
      vacate: () => {
        if (state !== 'using' || this.ending >= 2 * this.slots) return;
        state = 'ending';
        this.ending += 1;
        this.free();
      },
      release: () => {
        if (state === 'ending') this.ending -= 1;
        else if (state === 'using') this.free();
        else tell?.(false);
      },
    });
  }

  private free(): void {
    this.used -= 1;
    const [next] = this.ahead;
    next?.(true);
    for (const held of this.held) {
      if (!this.open || this.room <= 0) break;
      this.drop(held);
      this.start(held.delivery, held.listener);
    }
    this.ask();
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
    const free = this.open ? Math.min(MAX_CREDIT, this.room) : 0;
    for (const consumer of this.consumers) consumer.want(free);
  }
}

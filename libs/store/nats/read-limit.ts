import { BrokerUnavailableError } from '../broker.js';

const MAX_WAITING = 100_000;
const MAX_WAIT_MS = 10_000;

interface Waiter {
  since: number;
  resolve(): void;
  reject(error: Error): void;
}

/** Reads take turns, because NATS drops a connection that it owes more than `max_pending`, 64 MiB by default. */
export class ReadLimit {
  private readonly waiting = new Set<Waiter>();

  constructor(private free: number) {}

  async run<Result>(read: () => Promise<Result>): Promise<Result> {
    if (this.free > 0) this.free--;
    else if (this.waiting.size >= MAX_WAITING) throw tooMany();
    else await new Promise<void>((resolve, reject) => this.waiting.add({ since: performance.now(), resolve, reject }));
    try {
      return await read();
    } finally {
      this.passOn();
    }
  }

  private passOn(): void {
    for (const waiter of this.waiting) {
      this.waiting.delete(waiter);
      if (performance.now() - waiter.since <= MAX_WAIT_MS) return waiter.resolve();
      // While JetStream is silent, each read would otherwise sit out the time-outs of all those ahead of it.
      waiter.reject(tooMany());
    }
    this.free++;
  }
}

function tooMany(): Error {
  return new BrokerUnavailableError('Too many reads are waiting for NATS.');
}

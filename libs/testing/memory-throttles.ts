import { randomUUID } from 'node:crypto';
import { callAddress, ThrottleBook, type ThrottleDemand, type ThrottleState } from '../core/flow/throttle.js';
import type { ThrottleHost } from '../durable/replay/host.js';
import type { MemoryLog } from './memory-log.js';
import type { TimeSkipper } from './time-skipper.js';
import type { VirtualClock } from './virtual-clock.js';

interface Waiter {
  demand: ThrottleDemand;
  ticket: string;
  operationId: string;
  log: MemoryLog;
}

interface MemoryThrottle {
  state?: ThrottleState;
  line: Waiter[];
  cancelTimer?: () => void;
}

/** The throttles of one task and its descendants, which all have one owner. The rules are those of the services. */
export class MemoryThrottles {
  readonly #throttles = new Map<string, MemoryThrottle>();

  constructor(
    private readonly clock: VirtualClock,
    private readonly skipper: TimeSkipper | undefined,
  ) {}

  hostFor(log: MemoryLog): ThrottleHost {
    return {
      ask: async (demand, operationId, called) =>
        this.#change(demand, (book, line) => {
          if (called !== undefined) book.arrive(called);
          const free = called !== undefined ? book.earliest(demand) : book.earliestAfterCalled(demand);
          if (free > book.now || (called === undefined && line.length > 0)) {
            const ticket = randomUUID();
            line.splice(called === undefined ? line.length : 0, 0, { demand, ticket, operationId, log });
            return { ticket };
          }
          book.book(free, demand.weight);
          return {
            correct: async (actual) => this.#change(demand, (later) => later.correct(free, demand.weight, actual)),
            close: async (forMs) => this.#change(demand, (later) => later.close(forMs)),
          };
        }),
    };
  }

  /** Takes the steps of a task that has ended out of every line, so that no timer is left behind. */
  forget(log: MemoryLog): void {
    for (const throttle of this.#throttles.values()) {
      const [first] = throttle.line;
      throttle.line = throttle.line.filter((waiter) => waiter.log !== log);
      if (first) this.#change(first.demand, () => undefined);
    }
  }

  /** Makes a change, and then calls the steps that there is room for. */
  #change<Result>(demand: ThrottleDemand, apply: (book: ThrottleBook, line: Waiter[]) => Result): Result {
    const throttle = this.#throttles.get(demand.id) ?? { line: [] };
    this.#throttles.set(demand.id, throttle);
    const { line } = throttle;
    const book = new ThrottleBook(demand.perMs, this.clock.now(), throttle.state);
    throttle.state = book.state;
    const result = apply(book, line);
    for (let next = line[0]; next && book.earliestAfterCalled(next.demand) <= book.now; next = line[0]) {
      line.shift();
      book.call(next.ticket, next.demand.weight);
      const address = callAddress(next.operationId, next.ticket);
      next.log.appendInput({ type: 'result', id: address, operationId: address });
    }
    const lapses = book.state.called.map(([, , until]) => until);
    const dueAt = line[0] && Math.min(book.earliestAfterCalled(line[0].demand), ...lapses);
    throttle.cancelTimer?.();
    throttle.cancelTimer =
      dueAt === undefined ? undefined : this.clock.at(dueAt, () => this.#change(demand, () => undefined));
    this.skipper?.delay(demand.id, dueAt);
    return result;
  }
}

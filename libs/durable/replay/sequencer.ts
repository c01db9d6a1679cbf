import { setImmediate } from 'node:timers';
import type { Clock } from './clock.js';
import { Heap } from './heap.js';
import type { History, OperationRecord } from './history.js';

/** How long a replay waits for a handler that awaits something other than an operation. */
const PATIENCE_MS = 5000;
/** A long replay lets the worker renew its leases this often. */
const DELIVERIES_PER_SLICE = 1000;

const RESOLVED = Promise.resolve();

/**
 * Hands outcomes to the handler in log order, one at a time, and lets the handler run as far as it can after each. A
 * replay therefore interleaves its branches as the first run did, wherever the commits happened to be cut.
 *
 * A claim starts by replaying, when nothing is run or written. It goes live once every recorded outcome that the
 * handler has asked for is delivered.
 */
export class Sequencer {
  /** How many recorded operations the handler has reached. */
  reachedCount = 0;
  /** True once an outcome that no earlier claim saw has been delivered. */
  advanced = false;
  /** True while the handler passes through code that an earlier claim ran. */
  repeating: boolean;

  readonly #historyLength: number;
  readonly #clock: Clock;
  readonly #onIdle: () => void;
  readonly #deliveries = new Heap<() => void>();
  readonly #expectedStarts: number[] = [];
  #expectedIndex = 0;
  #furthestStart = -1;
  #deferred: (() => void)[] | undefined;
  #holds = 0;
  #replayed = 0;
  #awake = false;
  #frozen = false;
  #cancelPatience: (() => void) | undefined;

  constructor(history: History, clock: Clock, onIdle: () => void) {
    this.#historyLength = history.length;
    this.#clock = clock;
    this.#onIdle = onIdle;
    this.repeating = history.records.size > 0;
    if (history.length > 0) this.#deferred = [];
    for (const record of history.records.values()) if (!record.hidden) this.#expectedStarts.push(record.startPosition);
  }

  get replaying(): boolean {
    return this.#deferred !== undefined;
  }

  get held(): boolean {
    return this.#holds > 0;
  }

  /** The handler asked for an operation, which has this record or is new. */
  reach(record: OperationRecord | undefined): void {
    this.#furthestStart = Math.max(this.#furthestStart, record?.startPosition ?? Infinity);
    if (record) this.reachedCount++;
    else this.repeating = false;
    if (this.#cancelPatience) this.wake();
  }

  /** False for a record that the handler has overtaken, as it does in a history with gaps. */
  expects(record: OperationRecord): boolean {
    return record.startPosition > this.#furthestStart;
  }

  enqueue(position: number, deliver: () => void): void {
    this.#deliveries.push(position, deliver);
    this.wake();
  }

  whenLive(action: () => void): void {
    if (this.#deferred) this.#deferred.push(action);
    else action();
  }

  goLive(): void {
    const deferred = this.#deferred;
    this.#deferred = undefined;
    for (const action of deferred ?? []) action();
  }

  /** Delivers nothing until `work` settles, so that its speed cannot change the order. */
  hold(work: Promise<unknown>): void {
    this.#holds++;
    const release = (): void => {
      this.#holds--;
      this.wake();
    };
    work.then(release, release);
  }

  /** For good: nothing more is delivered or started. */
  freeze(): void {
    this.#frozen = true;
    this.#deferred = [];
    this.#stopWaiting();
  }

  wake(): void {
    if (this.#awake) return;
    this.#awake = true;
    // A tick queued from a microtask runs once every microtask has: the handler has gone as far as it can.
    void RESOLVED.then(this.#queueTurn);
  }

  readonly #queueTurn = (): void => process.nextTick(this.#turn);

  readonly #turn = (): void => {
    this.#awake = false;
    if (this.#frozen) return this.#onIdle();
    if (this.#holds > 0) return;
    const next = this.#deliveries.peek();
    const recorded = next !== undefined && next.key < this.#historyLength;
    if (this.#deferred) {
      if (this.#handlerLags(next?.key ?? Infinity)) return;
      if (!recorded) {
        this.wake();
        return this.goLive();
      }
    }
    if (!next) return this.#onIdle();
    this.#deliveries.removeFirst();
    if (!recorded) {
      this.advanced = true;
      this.repeating = false;
    }
    if (recorded && ++this.#replayed % DELIVERIES_PER_SLICE === 0) this.hold(new Promise(setImmediate));
    this.wake();
    next.value();
  };

  /** The first run had asked for every operation that started before `position` by the time it got there. */
  #handlerLags(position: number): boolean {
    const starts = this.#expectedStarts;
    while ((starts[this.#expectedIndex] ?? NaN) <= this.#furthestStart) this.#expectedIndex++;
    if ((starts[this.#expectedIndex] ?? Infinity) >= position) {
      this.#stopWaiting();
      return false;
    }
    this.#cancelPatience ??= this.#clock.at(this.#clock.now() + PATIENCE_MS, () => {
      this.#expectedIndex = starts.length;
      this.wake();
    });
    return true;
  }

  #stopWaiting(): void {
    this.#cancelPatience?.();
    this.#cancelPatience = undefined;
  }
}

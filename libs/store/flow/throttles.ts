import { rankOf } from '../../core/flow/rota.js';
import { marginMs, ThrottleBook, type ThrottleDemand, type ThrottleState } from '../../core/flow/throttle.js';
import { randomId } from '../../core/ids.js';
import { refOf, type TaskRecord } from '../../core/task-record.js';
import { BrokerUnavailableError, type Broker } from '../broker.js';
import { Bucket } from '../bucket.js';
import type { Place } from '../names.js';
import { backOff, pause } from '../retrying.js';
import type { Held } from './held.js';

/** A step books no further ahead, or one owner's backlog would book the next hour. */
const BOOK_AHEAD_MS = 1000;
/** A step that has to wait looks this long before its time whether its booking still fits. */
const LAST_LOOK_MS = 50;
/** A request needs the event loop to turn this often: to look up its host, to connect and to be written. */
const TURNS_TO_SEND = 3;
const CLOCK_CHECK_MS = 10_000;
const QUICK_WRITE_MS = 100;

type ThrottleId = Pick<ThrottleDemand, 'id' | 'perMs'>;

interface Asking {
  ticket?: string;
  /** The time of a booking to give back. */
  missed?: number;
  aheadMs: number;
  /** It need not queue behind the steps that wait. */
  hasPassed?: boolean;
}

interface Change {
  apply(book: ThrottleBook): void;
  resolve(): void;
  reject(error: unknown): void;
}

/** One small record for each throttle, advanced by compare-and-set. The broker removes it once it is idle. */
export class Throttles {
  private readonly records: Bucket<ThrottleState & { revision: number }>;
  /** A process has one write in flight for each throttle, and the changes that come meanwhile form the next. */
  private readonly changes = new Map<string, Change[]>();
  private readonly clock = { aheadMs: 0, checkedAt: -Infinity };
  private checkingClock: Promise<void> | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly place: Place,
    private readonly held: Held,
  ) {
    this.records = new Bucket(broker, place);
  }

  /**
   * Books the next free time if it is near, and resolves with it once it has come. Otherwise it resolves undefined, and
   * the step must wait in line. `ticket` is that of a step that has been called from the line.
   */
  pass(demand: ThrottleDemand, ticket?: string): Promise<number | undefined> {
    return this.book(demand, { ticket, aheadMs: BOOK_AHEAD_MS });
  }

  isMissed({ perMs }: ThrottleId, at: number): boolean {
    return this.now() - at > marginMs(perMs) / 2;
  }

  /** For an attempt that is on record as started, and so cannot go back in line. `missed` is given back. */
  passAgain(demand: ThrottleDemand, missed: number | undefined): Promise<number | undefined> {
    return this.book(demand, { missed, aheadMs: Infinity, hasPassed: true });
  }

  /**
   * Follows an attempt that has just begun. If this process is then held up, so is its call, and the booking is moved to
   * when the call can have left. Resolves with the booking's time.
   */
  async follow(demand: ThrottleDemand, at: number): Promise<number> {
    for (let turn = 0; turn < TURNS_TO_SEND; turn++) await new Promise((resolve) => setImmediate(resolve));
    if (!this.isMissed(demand, at)) return at;
    const sentAt = this.now();
    await this.change(demand, (book) => {
      book.book(at, -demand.weight);
      book.book(sentAt, demand.weight);
    });
    return sentAt;
  }

  /** Puts a step in the throttle's line, and resolves with its ticket. One that was called in vain goes first. */
  async wait(demand: ThrottleDemand, task: TaskRecord, operationId: string, wasCalled: boolean): Promise<string> {
    const ticket = randomId().slice(0, 12);
    const step = { kind: 'step' as const, task: refOf(task), operationId, ticket, demand };
    await this.held.add(demand.id, task.ownerId, rankOf(task, 1, wasCalled), step, `${task.life}.${ticket}`);
    this.held.announce();
    return ticket;
  }

  async read({ id, perMs }: ThrottleId): Promise<ThrottleBook> {
    await this.checkClock();
    const record = await this.records.read(id);
    return new ThrottleBook(perMs, this.now(), record);
  }

  /** `apply` may be called several times. After an error it is unknown whether the change was made. */
  change(throttle: ThrottleId, apply: (book: ThrottleBook) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiting = this.changes.get(throttle.id);
      if (waiting) waiting.push({ apply, resolve, reject });
      else void this.writeAll(throttle, [{ apply, resolve, reject }]);
    });
  }

  private async book(
    demand: ThrottleDemand,
    { ticket, missed, aheadMs, hasPassed }: Asking,
  ): Promise<number | undefined> {
    for (let leadMs = 0; ;) {
      const asked = performance.now();
      let at: number | undefined;
      await this.change(demand, (book) => {
        if (ticket !== undefined) book.arrive(ticket);
        if (missed !== undefined) book.book(missed, -demand.weight);
        const isNew = ticket === undefined && missed === undefined && !hasPassed;
        const free = !isNew ? book.earliest(demand) : book.state.crowded ? Infinity : book.earliestAfterCalled(demand);
        at = free > book.now + aheadMs ? undefined : Math.max(free, book.now + leadMs);
        if (at !== undefined) book.book(at, demand.weight);
      });
      leadMs = 2 * (performance.now() - asked);
      if (at === undefined || (await this.reach(demand, at))) return at;
      missed = at;
    }
  }

  /** False if the time was missed, or the booking no longer fits. */
  private async reach(throttle: ThrottleDemand, at: number): Promise<boolean> {
    if (at - this.now() > LAST_LOOK_MS) {
      await pause(at - this.now() - LAST_LOOK_MS);
      if (!(await this.read(throttle)).stillFits(at, throttle.limit)) return false;
    }
    while (at > this.now()) await pause(at - this.now());
    return !this.isMissed(throttle, at);
  }

  private async writeAll(throttle: ThrottleId, waiting: Change[]): Promise<void> {
    this.changes.set(throttle.id, waiting);
    while (waiting.length > 0) {
      const batch: Change[] = [];
      try {
        for (let tries = 1; !(await this.write(throttle, batch, waiting)); tries++) await backOff(Math.min(tries, 5));
        for (const change of batch) change.resolve();
      } catch (error) {
        for (const change of [...batch, ...waiting.splice(0)]) change.reject(error);
      }
    }
    this.changes.delete(throttle.id);
  }

  private async write({ id, perMs }: ThrottleId, batch: Change[], waiting: Change[]): Promise<boolean> {
    await this.checkClock();
    const record = await this.records.read(id);
    const book = new ThrottleBook(perMs, this.now(), record);
    const before = JSON.stringify(book.state);
    batch.push(...waiting.splice(0));
    for (const { apply } of batch) apply(book);
    if (JSON.stringify(book.state) === before) return true;
    const ttlMs = book.idleAt - book.now + BOOK_AHEAD_MS;
    return (await this.records.write(id, book.state, record?.revision ?? 0, ttlMs)) !== undefined;
  }

  /** By the broker's clock, which all workers share. One whose own clock ran ahead would pass the limit. */
  private now(): number {
    return Date.now() + this.clock.aheadMs;
  }

  private async checkClock(): Promise<void> {
    if (performance.now() - this.clock.checkedAt < CLOCK_CHECK_MS) return;
    await (this.checkingClock ??= this.measureClock().finally(() => (this.checkingClock = undefined)));
  }

  private async measureClock(tries = 1): Promise<void> {
    const key = `clock.${randomId()}`;
    const before = Date.now();
    await this.records.write(key, { spent: [], called: [] }, undefined, CLOCK_CHECK_MS);
    const after = Date.now();
    const stored = await this.broker.last(this.place.name, this.place.prefix + key);
    if (!stored) throw new BrokerUnavailableError("JetStream's clock could not be read.");
    // The write was stamped at some moment between the two readings, so move no further than that proves.
    const aheadMs = Math.min(stored.at - before, Math.max(stored.at - after, this.clock.aheadMs));
    this.clock.aheadMs = aheadMs;
    // A slow write proves little.
    if (after - before > tries * QUICK_WRITE_MS) return this.measureClock(tries + 1);
    this.clock.checkedAt = performance.now();
  }
}

/** The key of the note that a step leaves while it waits in a throttle's line. Its value is a `ThrottleWait`. */
export const THROTTLE_NOTE = 'throttle';

export interface ThrottleWait {
  name: string;
  attempt: number;
  ticket: string;
}

/** The input that calls a waiting step is addressed to this, so that each wait of one step has an input of its own. */
export function callAddress(operationId: string, ticket: string): string {
  return `${operationId}#${ticket}`;
}

/** What one attempt asks of a throttle. */
export interface ThrottleDemand {
  /** A hash of the throttle's name, key and period. */
  id: string;
  limit: number;
  perMs: number;
  weight: number;
}

export interface ThrottleState {
  /** The weight booked in each short stretch of time, by the stretch's end, oldest first. */
  spent: [end: number, weight: number][];
  /** Steps that have been called from the line, and have not booked yet. */
  called: [ticket: string, weight: number, until: number][];
  /** A provider's `Retry-After`. */
  closedUntil?: number;
  /** Steps wait in line, so a new one must not pass them. */
  crowded?: boolean;
}

const MAX_CALLED = 500;
const MAX_CLOSED_MS = 3_600_000;

/** A call reaches the provider a little after its time, so each booking counts for this much longer than the period. */
export function marginMs(perMs: number): number {
  return Math.min(2000, Math.max(50, perMs / 20));
}

/**
 * A throttle at one moment. A booking must fit beside all that still count at its time, later ones included. Take any
 * window: the last booking made in it counted all the others, so no window holds more than the limit.
 */
export class ThrottleBook {
  readonly state: ThrottleState;
  readonly #spanMs: number;

  constructor(
    private readonly perMs: number,
    readonly now: number,
    { spent, called, closedUntil, crowded }: ThrottleState = { spent: [], called: [] },
  ) {
    this.#spanMs = perMs + marginMs(perMs);
    this.state = {
      spent: spent.filter(([end]) => end + this.#spanMs > now),
      called: called.filter(([, , until]) => until > now),
      closedUntil: closedUntil !== undefined && closedUntil > now ? closedUntil : undefined,
      crowded,
    };
  }

  /** After this the throttle is as good as new. */
  get idleAt(): number {
    const { spent, called, closedUntil = 0 } = this.state;
    const counted = (spent.at(-1)?.[0] ?? -Infinity) + this.#spanMs;
    return Math.max(this.now, counted, closedUntil, ...called.map(([, , until]) => until));
  }

  /** The first time at which the weight fits. */
  earliest({ limit, weight }: Pick<ThrottleDemand, 'limit' | 'weight'>): number {
    if (weight > limit) return Infinity;
    const from = Math.max(this.now, this.state.closedUntil ?? 0);
    let total = weight;
    const mustLeave = this.state.spent.findLast(([, spent]) => (total += spent) > limit);
    return mustLeave ? Math.max(from, mustLeave[0] + this.#spanMs) : from;
  }

  /** The same, with room left for the steps that have been called. */
  earliestAfterCalled({ limit, weight }: ThrottleDemand): number {
    const { called } = this.state;
    if (called.length >= MAX_CALLED) return Infinity;
    return this.earliest({ limit, weight: called.reduce((sum, [, each]) => sum + each, weight) });
  }

  /** A negative weight gives back part of what was booked for that same time. */
  book(at: number, weight: number): void {
    const end = this.#endOf(at);
    const { spent } = this.state;
    const total = (spent.find(([each]) => each === end)?.[1] ?? 0) + weight;
    const others = spent.filter(([each]) => each !== end);
    this.state.spent = total > 0 ? [...others, [end, total] as [number, number]].sort(([a], [b]) => a - b) : others;
  }

  /** False if the throttle has been closed, or more has been counted before this booking, since it was made. */
  stillFits(at: number, limit: number): boolean {
    const own = this.#endOf(at);
    const before = this.state.spent.filter(([end]) => end <= own && end + this.#spanMs > own);
    return (this.state.closedUntil ?? 0) <= at && before.reduce((sum, [, weight]) => sum + weight, 0) <= limit;
  }

  /** Replaces an estimate. What it missed is counted from now, since nobody knows when the provider counted it. */
  correct(at: number, estimate: number, actual: number): void {
    this.book(actual < estimate ? at : this.now, actual - estimate);
  }

  close(forMs: number): void {
    this.state.closedUntil = Math.max(this.state.closedUntil ?? 0, this.now + Math.min(MAX_CLOSED_MS, forMs));
  }

  /** Keeps room for a step while it wakes. The room is not kept for long, because the step may never come. */
  call(ticket: string, weight: number): void {
    this.arrive(ticket);
    this.state.called.push([ticket, weight, this.now + Math.min(30_000, Math.max(1500, this.perMs / 10))]);
  }

  arrive(ticket: string): void {
    this.state.called = this.state.called.filter(([each]) => each !== ticket);
  }

  /** Rounding up keeps the record small, and errs on the safe side. */
  #endOf(at: number): number {
    const grainMs = Math.max(5, Math.ceil(this.perMs / 200));
    return Math.ceil(at / grainMs) * grainMs;
  }
}

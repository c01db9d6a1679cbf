import { Heap } from '../../libs/durable/replay/heap.js';
import { Random } from './random.js';

const realImmediate = setImmediate;
const TURNS_AT_ONCE = 256;
const MAX_TURNS = 2_000_000;
export const EPOCH = Date.UTC(2030, 0);

/** A process of the simulation. Nothing of a dead one runs again, and a frozen one catches up when it thaws. */
export class Actor {
  alive = true;
  frozenAt = 0;
  frozenUntil = 0;
  skewMs = 0;
  /** Its timers of a quarter second or more fire this much late. It makes idle time cheap. */
  timerSlackMs = 0;

  constructor(readonly name: string) {}
}

export interface Turn {
  cancelled: boolean;
}

/** What the broker in memory needs of time. */
export interface Timeline {
  readonly now: number;
  /** Turns that are due together run in the order in which they were asked for. With no actor, it is the broker's. */
  at(time: number, actor: Actor | undefined, action: () => void): Turn;
}

interface Queued extends Turn {
  actor: Actor | undefined;
  action: () => void;
  held: boolean;
}

/**
 * Virtual time. Each turn of an actor runs in a macrotask of its own, so every promise that it settles has run before the next turn
 * begins. All code therefore runs on behalf of `actor`, and a seed decides the whole order of events.
 */
export class World implements Timeline {
  now = EPOCH;
  actor: Actor | undefined;
  turns = 0;
  readonly random: Random;
  readonly violations: string[] = [];
  /** How often each kind of thing happened, to show what a run covered. */
  readonly counts: Record<string, number> = {};
  private readonly times = new Heap<Queued[]>();
  private readonly queues = new Map<number, Queued[]>();

  constructor(
    seed: number,
    readonly trace?: (line: string) => void,
  ) {
    this.random = new Random(seed);
  }

  at(time: number, actor: Actor | undefined, action: () => void): Turn {
    const turn = { actor, action, cancelled: false, held: false };
    this.enqueue(Math.max(this.now, Math.ceil(time)), turn);
    return turn;
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.at(this.now + ms, this.actor, resolve));
  }

  count(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  note(text: string): void {
    this.trace?.(`${this.now - EPOCH} ${this.actor?.name ?? 'broker'} ${text}`);
  }

  /** Ends the run unless the promise `holds`. */
  check(holds: unknown, promise: string, details: () => string): void {
    if (holds) return;
    this.violations.push(`${promise}: ${details()}`);
    this.note(`VIOLATION ${this.violations.at(-1)}`);
  }

  /** Runs turns until `story` is over or a check has failed. */
  run(story: () => Promise<void>): Promise<void> {
    let over = false;
    const failed = (error: Error) => this.check(false, 'no stray error', () => error.stack ?? String(error));
    this.at(this.now, new Actor('client'), () => void story().then(() => (over = true), failed));
    process.on('unhandledRejection', failed);
    const step = () => {
      if (over || this.violations.length > 0) return;
      this.check(++this.turns < MAX_TURNS, 'no busy loop', () => `${MAX_TURNS} turns`);
      try {
        this.step();
      } catch (error) {
        failed(error as Error);
      }
    };
    return new Promise((resolve) => {
      const more = () => {
        if (over || this.violations.length > 0) return resolve(void process.off('unhandledRejection', failed));
        for (let turn = 0; turn < TURNS_AT_ONCE; turn++) realImmediate(step);
        realImmediate(more);
      };
      more();
    });
  }

  private step(): void {
    for (;;) {
      const { key: time, value: queue } = this.times.peek()!;
      const turn = queue.shift()!;
      if (queue.length === 0) {
        this.times.removeFirst();
        this.queues.delete(time);
      }
      if (turn.cancelled || turn.actor?.alive === false) continue;
      this.now = time;
      this.actor = turn.actor;
      // The broker's turns settle no promises, so they need no macrotask.
      if (!turn.actor) turn.action();
      else if (turn.actor.frozenUntil > time) this.hold(turn, turn.actor);
      else return turn.action();
    }
  }

  /** What waited for a frozen actor keeps its order, and comes before what is due as it thaws. */
  private hold(turn: Queued, actor: Actor): void {
    const queue = this.enqueue(actor.frozenUntil, turn);
    turn.held = true;
    const ahead = queue.findIndex((other) => other.actor === actor && !other.held);
    if (ahead >= 0) queue.splice(ahead, 0, queue.pop()!);
  }

  private enqueue(time: number, turn: Queued): Queued[] {
    let queue = this.queues.get(time);
    if (!queue) {
      this.queues.set(time, (queue = []));
      this.times.push(time, queue);
    }
    queue.push(turn);
    return queue;
  }
}

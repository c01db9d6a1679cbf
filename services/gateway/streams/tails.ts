import type { FastifyBaseLogger } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import type { Store } from '../../../libs/store/index.js';
import { taskNotFound } from '../http-error.js';
import { cursorGone, type Cursor } from './cursor.js';
import { isPurged, loadBatch } from './page.js';
import { Follower, Tail, type Start } from './tail.js';

/** After a reconnect every tail wants a check at once. */
const MAX_CHECKS_IN_FLIGHT = 256;

/** The tails of all watched tasks. One exists only while something holds it. */
export class Tails {
  readonly #store: Store;
  readonly #log: FastifyBaseLogger;
  readonly #tails = new Map<string, Tail>();
  #checks = 0;

  constructor(store: Store, log: FastifyBaseLogger) {
    this.#store = store;
    this.#log = log;
  }

  get size(): number {
    return this.#tails.size;
  }

  hold(taskId: string): Tail {
    let tail = this.#tails.get(taskId);
    if (!tail) this.#tails.set(taskId, (tail = new Tail(this.#store, taskId, () => this.#tails.delete(taskId))));
    tail.hold();
    return tail;
  }

  /** A follower from a cursor, which sees at least everything that was in the log when this was called. */
  follow(task: TaskRecord, cursor: Cursor | undefined): Promise<Follower> {
    return this.#join(task, async (tail) => {
      const last = task.end ? undefined : await tail.readHead();
      // The log is empty before the task starts, and again once it is purged.
      if (!task.end && !last && (await isPurged(this.#store, task))) throw taskNotFound();
      if (!cursor) return undefined;
      const { sequence, number } = cursor;
      if (sequence > (task.end?.sequence ?? last?.sequence ?? 0)) throw cursorGone();
      const batch =
        last?.sequence === sequence ? await loadBatch(this.#store, task, last) : await tail.commitAt(sequence);
      if (!batch && (await isPurged(this.#store, task))) throw taskNotFound();
      if (batch?.sequence !== sequence) throw cursorGone();
      const index = number - batch.firstNumber;
      if (index < 0 || index >= batch.events.length) throw cursorGone();
      if (!task.end && !batch.fenced) {
        // The record learns of the end a moment after the log does.
        const phase = await this.#store.log.phase(task);
        if (phase.phase === 'ended' && phase.sequence < sequence) throw cursorGone();
      }
      return { batch, from: index + 1 };
    });
  }

  /** For a task that was created while its tail was held, so that there is nothing to replay. */
  followNew(task: TaskRecord): Follower {
    return new Follower(this.#holdTask(task), undefined);
  }

  /** Unlike `follow`, it outlasts a broker that is away just now. */
  followFromStart(task: TaskRecord): Follower {
    const tail = this.#holdTask(task);
    tail.readHead().catch(() => tail.checkSoon());
    return new Follower(tail, undefined);
  }

  /** A follower that reaches the terminal event, and may skip what comes before it. */
  followToEnd(task: TaskRecord): Promise<Follower> {
    return this.#join(task, async (tail) => {
      const last = task.end ? await this.#store.log.next(task, task.end.sequence) : await tail.readHead();
      // A fenced commit is the terminal one or comes before it. After an input, the end could be anywhere.
      return last?.header.mark && { batch: await loadBatch(this.#store, task, last), from: 0 };
    });
  }

  doubtAll(): void {
    for (const tail of this.#tails.values()) tail.doubt();
  }

  tick(now: number): void {
    const due: Tail[] = [];
    for (const tail of this.#tails.values()) {
      tail.recent.trim(now);
      if (tail.checkAt <= now) due.push(tail);
    }
    due.sort((a, b) => a.checkAt - b.checkAt);
    for (const tail of due.slice(0, MAX_CHECKS_IN_FLIGHT - this.#checks)) {
      this.#checks++;
      void tail
        .check()
        .catch((err: unknown) => this.#log.debug({ err, taskId: tail.task?.id }, 'A head check failed.'))
        .finally(() => this.#checks--);
    }
  }

  async #join(task: TaskRecord, locate: (tail: Tail) => Promise<Start>): Promise<Follower> {
    const tail = this.#holdTask(task);
    try {
      return new Follower(tail, await locate(tail));
    } catch (error) {
      tail.release();
      // What the tail lost was seen by others. This client may start on a new one.
      if (error === tail.failure && tail.failure?.status === 503) return this.#join(task, locate);
      throw error;
    }
  }

  /** An id can be used again once its task is deleted. A tail serves one life of it, the latest. */
  #holdTask(task: TaskRecord): Tail {
    const watched = this.#tails.get(task.id);
    if (watched?.task && watched.task.life !== task.life) {
      if (watched.task.createdAt > task.createdAt) throw taskNotFound();
      watched.abandon();
    }
    const tail = this.hold(task.id);
    tail.bind(task);
    return tail;
  }
}

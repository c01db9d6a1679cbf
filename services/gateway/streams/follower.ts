import { toHttpError, type HttpError } from '../http-error.js';
import type { Batch } from './batch.js';
import { FIRST_PAGE_COMMITS, nextPageCommits } from './page.js';
import type { Tail } from './tail.js';

/** Where a follower's events go. */
export interface Sink {
  /** While this holds, nothing more is fetched. The sink calls `pump` when it has room again. */
  readonly congested: boolean;
  deliver(batch: Batch, from: number): void;
  /** The last call: with no error once the terminal event is delivered. */
  finish(error?: HttpError): void;
  /** Nothing more can be delivered just now. With an error, that is because the log cannot be read. */
  rest?(error?: HttpError): void;
}

/** Where a follower starts: at an index in a commit that it has in hand, or at the start of the log. */
export type Start = { readonly batch: Batch; readonly from: number } | undefined;

/**
 * One client's place in a task's log. It only ever takes the commit that directly follows its last one, from the live
 * feed if it can and from the log if not. Replay, repair of a gap and catching up a slow client are thus one thing.
 */
export class Follower {
  /** The cursor was at the terminal event, so nothing follows. */
  readonly startsAtEnd: boolean;
  readonly #tail: Tail;
  #start: Start;
  #sink: Sink | undefined;
  #sequence: number;
  #pageCommits = FIRST_PAGE_COMMITS;
  #reading = false;
  #ended = false;
  #stopped = false;

  /** Takes over the caller's hold on the tail. */
  constructor(tail: Tail, start: Start) {
    this.#tail = tail;
    this.#start = start;
    this.#sequence = start?.batch.sequence ?? 0;
    this.startsAtEnd = start?.batch.terminal !== undefined && start.from === start.batch.events.length;
  }

  run(sink: Sink): void {
    if (this.#stopped) return;
    this.#sink = sink;
    this.#tail.followers.add(this);
    if (this.#start) this.#take(sink, this.#start.batch, this.#start.from);
    this.#start = undefined;
    this.pump();
  }

  /** Offers a live commit. Returns whether this follower has no further need of it. */
  offer(previousSequence: number, batch: Batch): boolean {
    const sink = this.#sink;
    if (sink && !sink.congested && !this.#reading && this.#sequence === previousSequence) this.#take(sink, batch, 0);
    this.pump();
    return this.#sequence >= batch.sequence;
  }

  pump(): void {
    const sink = this.#sink;
    if (!sink || this.#reading) return;
    while (!this.#stopped && !sink.congested) {
      if (this.#ended) return this.#finish();
      if (this.#tail.failure) return this.#finish(this.#tail.failure);
      if (this.#sequence >= this.#tail.head) break;
      const batch = this.#tail.recent.after(this.#sequence);
      if (!batch) return void this.#read(sink);
      this.#take(sink, batch, 0);
    }
    if (!this.#stopped) sink.rest?.();
  }

  stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.#tail.followers.delete(this);
    this.#tail.release();
  }

  async #read(sink: Sink): Promise<void> {
    this.#reading = true;
    try {
      const page = await this.#tail.pageAfter(this.#sequence, this.#pageCommits);
      this.#pageCommits = nextPageCommits(this.#pageCommits);
      for (const batch of page) this.#take(sink, batch, 0);
    } catch (cause) {
      const error = toHttpError(cause);
      if (error.status !== 503) return this.#finish(error);
      // The tail pumps its followers after each head check, which is the retry.
      this.#tail.checkSoon();
      if (!this.#stopped) sink.rest?.(error);
      return;
    } finally {
      this.#reading = false;
    }
    this.pump();
  }

  #take(sink: Sink, batch: Batch, from: number): void {
    if (this.#ended || this.#stopped) return;
    this.#sequence = batch.sequence;
    this.#ended = batch.terminal !== undefined;
    if (from < batch.events.length) sink.deliver(batch, from);
  }

  #finish(error?: HttpError): void {
    if (this.#stopped) return;
    this.stop();
    this.#sink?.finish(error);
  }
}

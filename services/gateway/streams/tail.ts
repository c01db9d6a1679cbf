import { decodeEvents, type CommitPoint, type TaskRecord } from '../../../libs/core/index.js';
import type { LiveCommit, LoggedCommit, Store } from '../../../libs/store/index.js';
import { HttpError, taskNotFound, toHttpError } from '../http-error.js';
import { Batch } from './batch.js';
import { Continuity } from './continuity.js';
import { FIRST_PAGE_COMMITS, isPurged, nextPageCommits, readPage } from './page.js';
import { RecentBatches } from './recent-batches.js';

/** The head is checked this long after the last commit, then ever more rarely while the task stays quiet. */
const FIRST_CHECK_MS = 1000;
const RAREST_CHECK_MS = 15_000;

/**
 * A gateway's one subscription to a task, however many clients watch. It knows how far the log reaches and leaves it
 * to each follower to get there. The live feed may lose commits: a later one reveals that, and so does a head check.
 */
export class Tail {
  readonly followers = new Set<Follower>();
  readonly recent = new RecentBatches();
  /** Unset while only a request that is about to create the task holds the tail. */
  task: TaskRecord | undefined;
  /** The last sequence known to be in the log. */
  head = 0;
  failure: HttpError | undefined;
  checkAt = performance.now() + FIRST_CHECK_MS;
  readonly #store: Store;
  readonly #taskId: string;
  readonly #onClose: () => void;
  readonly #unwatch: () => void;
  readonly #pages = new Map<number, Promise<readonly Batch[]>>();
  #continuity = this.#newContinuity();
  #life: string | undefined;
  #holders = 0;
  #checkDelayMs = FIRST_CHECK_MS;
  #headRead: Promise<LoggedCommit | undefined> | undefined;
  #nextHeadRead: Promise<LoggedCommit | undefined> | undefined;

  constructor(store: Store, taskId: string, onClose: () => void) {
    this.#store = store;
    this.#taskId = taskId;
    this.#onClose = onClose;
    this.#unwatch = store.log.watch(taskId, (commit) => this.#hear(commit));
  }

  bind(task: TaskRecord): void {
    this.#enter(task.life);
    this.task = task;
    this.head = Math.max(this.head, task.end?.sequence ?? 0);
  }

  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0 && !this.failure) this.#close();
  }

  /** By default because the task was deleted, and its id may now name another. Returns the tail's failure. */
  abandon(failure = taskNotFound()): HttpError {
    if (this.failure) return this.failure;
    this.failure = failure;
    if (this.#holders > 0) this.#close();
    this.#pump();
    return failure;
  }

  /** The last commit, by a read that starts after this call. Clients that join together share one. */
  readHead(): Promise<LoggedCommit | undefined> {
    if (!this.#headRead) return (this.#headRead = this.#readHead().finally(() => (this.#headRead = undefined)));
    const again = (): Promise<LoggedCommit | undefined> => {
      this.#nextHeadRead = undefined;
      return this.#headRead ?? this.readHead();
    };
    return (this.#nextHeadRead ??= this.#headRead.then(again, again));
  }

  /** Finds lost commits and notices a task that was deleted or put back. */
  async check(): Promise<void> {
    const known = this.head;
    this.checkAt = Infinity;
    try {
      if (!this.task) return;
      const last = await this.#lastCommit();
      if (last?.sequence !== known) {
        const record = await this.#store.tasks.get(this.#taskId);
        if (record?.life !== this.task.life || (!last && known > 0)) return void (await this.#lose());
      }
      this.#advance(last?.sequence ?? 0);
      this.#checkDelayMs = Math.min(this.#checkDelayMs * 2, RAREST_CHECK_MS);
    } catch (error) {
      this.#checkDelayMs = FIRST_CHECK_MS;
      throw error;
    } finally {
      this.checkAt = Math.min(this.checkAt, performance.now() + this.#checkDelayMs);
    }
  }

  /** The broker may have come back with an earlier state. */
  doubt(): void {
    this.#continuity.doubt();
    this.checkSoon();
  }

  checkSoon(): void {
    this.#checkDelayMs = FIRST_CHECK_MS;
    this.checkAt = 0;
  }

  /** The commits after a sequence that is below the head: at least one. Followers at the same place share the read. */
  pageAfter(sequence: number, maxCommits: number): Promise<readonly Batch[]> {
    let page = this.#pages.get(sequence);
    if (!page) {
      page = this.#readPage(sequence, maxCommits).finally(() => this.#pages.delete(sequence));
      this.#pages.set(sequence, page);
    }
    return page;
  }

  /** The first commit at or after a sequence that is below the head. What was read beyond it is wanted next. */
  async commitAt(sequence: number): Promise<Batch | undefined> {
    const [first, ...rest] = await this.#read(() =>
      readPage(this.#store, this.#boundTask(), sequence, FIRST_PAGE_COMMITS),
    );
    if (first) this.#remember(first.sequence, rest);
    return first;
  }

  #remember(after: number, page: readonly Batch[]): void {
    if (this.#continuity.doubted) return;
    page.forEach((batch, index) => this.recent.add(page[index - 1]?.sequence ?? after, batch));
  }

  async #readPage(after: number, maxCommits: number): Promise<readonly Batch[]> {
    const task = this.#boundTask();
    const page = await this.#read(() => readPage(this.#store, task, after + 1, maxCommits));
    if (page.length === 0 || (await isPurged(this.#store, task))) throw await this.#lose();
    if (this.#holders > 1) this.#remember(after, page);
    return page;
  }

  async #readHead(): Promise<LoggedCommit | undefined> {
    const last = await this.#lastCommit();
    if (last && last.sequence > this.head) this.#advance(last.sequence);
    return last;
  }

  async #lastCommit(): Promise<LoggedCommit | undefined> {
    const [last] = await this.#read(async () => {
      const head = await this.#store.log.head(this.#boundTask());
      return head ? [{ ...head, at: head.header.at }] : [];
    });
    return last;
  }

  async #read<Commit extends CommitPoint>(read: () => Promise<Commit[]>): Promise<readonly Commit[]> {
    const commits = await this.#continuity.read(read);
    if (!commits) throw await this.#lose();
    return commits;
  }

  /** The log lacks what it had. If it was put back, each client reconnects and learns whether its own cursor stands. */
  async #lose(): Promise<HttpError> {
    const record = await this.#store.tasks.get(this.#taskId);
    if (!record || record.life !== this.#life || (await isPurged(this.#store, record))) return this.abandon();
    return this.abandon(
      new HttpError('SERVICE_UNAVAILABLE', "The task's log was put back to an earlier state. Reconnect."),
    );
  }

  #newContinuity(): Continuity {
    return new Continuity(({ sequence, at }) => this.#store.log.has(this.#boundTask(), sequence, at));
  }

  #hear(commit: LiveCommit): void {
    if (this.task && commit.life !== this.task.life) return this.checkSoon();
    this.#enter(commit.life);
    this.#checkDelayMs = FIRST_CHECK_MS;
    this.checkAt = performance.now() + FIRST_CHECK_MS;
    // A second first commit means that the log was purged. The read that it causes finds that out.
    const restarts = commit.previousSequence === 0 && this.head > 0 && commit.sequence > this.head;
    this.#continuity.hear({ sequence: commit.sequence, at: commit.header.at }, commit.previousSequence);
    const batch = restarts || this.#continuity.doubted ? undefined : this.#batchOf(commit);
    if (!batch) return this.#advance(commit.sequence);

    this.head = Math.max(this.head, commit.sequence);
    let needed = this.#holders > this.followers.size;
    for (const follower of this.followers) needed = !follower.offer(commit.previousSequence, batch) || needed;
    if (needed) this.recent.add(commit.previousSequence, batch);
  }

  /** Events that are in a blob, or unreadable, are left as a gap: the read that mends it loads them or reports why not. */
  #batchOf(commit: LiveCommit): Batch | undefined {
    try {
      return commit.header.eventsBlob ? undefined : new Batch(this.#taskId, commit, decodeEvents(commit.events));
    } catch {
      return undefined;
    }
  }

  /** Before it has its task, a tail may hear from an earlier task with the same id. */
  #enter(life: string): void {
    if (life === this.#life) return;
    this.#life = life;
    this.head = 0;
    this.recent.clear();
    this.#continuity = this.#newContinuity();
  }

  #advance(sequence: number): void {
    this.head = Math.max(this.head, sequence);
    this.#pump();
  }

  #pump(): void {
    for (const follower of this.followers) follower.pump();
  }

  #boundTask(): TaskRecord {
    if (!this.task) throw new Error(`The tail of ${this.#taskId} was read before it was given its task.`);
    return this.task;
  }

  #close(): void {
    this.#unwatch();
    this.#onClose();
  }
}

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
      if (error.status !== 503 || this.#tail.failure) return this.#finish(error);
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

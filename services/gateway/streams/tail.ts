import { decodeEvents, type TaskRecord } from '../../../libs/core/index.js';
import type { LiveCommit, LoggedCommit, Store } from '../../../libs/store/index.js';
import { taskNotFound, type HttpError } from '../http-error.js';
import { Batch } from './batch.js';
import type { Follower } from './follower.js';
import { FIRST_PAGE_COMMITS, isPurged, readPage } from './page.js';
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

  /** The task was deleted, and its id may now name another. */
  abandon(): void {
    if (this.failure) return;
    this.failure = taskNotFound();
    if (this.#holders > 0) this.#close();
    this.#pump();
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

  /** Finds lost commits and notices a deleted task. */
  async check(): Promise<void> {
    const known = this.head;
    this.checkAt = Infinity;
    try {
      if (!this.task) return;
      const last = await this.#store.log.head(this.task);
      if (last?.sequence !== known) {
        const record = await this.#store.tasks.get(this.#taskId);
        if (record?.life !== this.task.life || (!last && known > 0)) return this.abandon();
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
    const [first, ...rest] = await readPage(this.#store, this.#boundTask(), sequence, FIRST_PAGE_COMMITS);
    if (first) this.#remember(first.sequence, rest);
    return first;
  }

  #remember(after: number, page: readonly Batch[]): void {
    page.forEach((batch, index) => this.recent.add(page[index - 1]?.sequence ?? after, batch));
  }

  async #readPage(after: number, maxCommits: number): Promise<readonly Batch[]> {
    const task = this.#boundTask();
    const page = await readPage(this.#store, task, after + 1, maxCommits);
    if (await isPurged(this.#store, task)) throw taskNotFound();
    if (this.#holders > 1) this.#remember(after, page);
    return page;
  }

  async #readHead(): Promise<LoggedCommit | undefined> {
    const last = await this.#store.log.head(this.#boundTask());
    if (last && last.sequence > this.head) this.#advance(last.sequence);
    return last;
  }

  #hear(commit: LiveCommit): void {
    if (this.task && commit.life !== this.task.life) return this.checkSoon();
    this.#enter(commit.life);
    this.#checkDelayMs = FIRST_CHECK_MS;
    this.checkAt = performance.now() + FIRST_CHECK_MS;
    // A second first commit means that the log was purged. The read that it causes finds that out.
    const restarts = commit.previousSequence === 0 && this.head > 0 && commit.sequence > this.head;
    const batch = restarts ? undefined : this.#batchOf(commit);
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

import {
  cancelled,
  continuationDraft,
  endingDraft,
  type ClaimMark,
  type Continued,
  type Draft,
  type Entry,
  type StoredEvent,
  type TaskEnding,
  type TaskState,
} from '../../libs/core/index.js';
import type { LogWriter } from '../../libs/store/index.js';
import { CommitQueue } from './commit-queue.js';
import { MIN_LINGER_MS, type Pacing } from './pacing.js';

/**
 * A task's log while this worker holds its claim. One write is in flight at a time, and what is appended meanwhile
 * forms the next commit. It is over once the task is parked or ended, or the claim is found to be lost.
 */
export class ClaimedLog {
  listener: ((entries: Entry[]) => void) | undefined;
  /** Called once if another claim, the task's end or a purge has taken the log, or if it cannot be written. */
  onLost: ((cause?: unknown) => void) | undefined;
  pacing: Pacing | undefined;
  /** Told how long each write took. */
  onCommit: ((tookMs: number) => void) | undefined;
  over = false;
  private readonly queue = new CommitQueue();
  private tail: Promise<unknown> = Promise.resolve();
  private flushQueued = false;
  private linger: NodeJS.Timeout | undefined;
  private heard = 0;
  private checkedHead = 0;

  constructor(
    private readonly writer: LogWriter,
    private mark: ClaimMark,
  ) {
    const hear = (entries: Entry[]): void => {
      if (entries.length === 0 || this.over || !this.held) return;
      this.heard += 1;
      this.listener?.(entries);
    };
    writer.listener = hear;
  }

  get state(): TaskState {
    return this.writer.state;
  }

  private get held(): boolean {
    const { phase } = this.writer.state;
    return phase.phase === 'claimed' && phase.claim === this.mark.claim && !this.writer.gone;
  }

  append(entries: readonly Entry[], events: readonly StoredEvent[], urgency: 'now' | 'soon'): void {
    if (this.over) return;
    this.queue.add(entries, events);
    if (this.queue.length > 1) this.flush();
    // Nothing is sent before this turn of the event loop ends, so a step that writes and returns needs only one commit.
    else if (urgency === 'now' && events.length > 0 && entries.every(isNote)) setImmediate(() => this.flush());
    else if (urgency === 'now') this.flush();
    else if (!this.linger) {
      const paced = events.length > 0 ? this.pacing?.lingerMs(this.mark.claim, Date.now()) : undefined;
      this.linger = setTimeout(() => {
        this.linger = undefined;
        this.flush();
      }, paced ?? MIN_LINGER_MS);
    }
  }

  room(): Promise<void> | undefined {
    return this.queue.room();
  }

  /** The task got further, so a crash from here on is no more its fault than any other's. */
  clearSuspicion(): void {
    this.mark = { ...this.mark, solo: undefined };
  }

  /** Another suspect is about to run on this worker, so a crash would no longer name this task. */
  async noLongerAlone(): Promise<void> {
    this.clearSuspicion();
    await this.inTurn(() =>
      this.write(({ phase }) => (this.held && 'solo' in phase && phase.solo ? { mark: this.mark } : undefined)),
    );
  }

  /** Looks for inputs, and for a takeover. */
  async check(): Promise<void> {
    if (this.over) return;
    // A fault of the broker is met again by the next check or write.
    await this.writer.catchUp().catch(() => undefined);
    // A write that is in flight may be this claim's own park or end.
    if (!this.held) await this.inTurn(async () => this.lose());
  }

  /** The fence has done the checking if anything was written since the last call. */
  checkIfQuiet(): void {
    if (this.state.head === this.checkedHead) void this.check();
    this.checkedHead = this.state.head;
  }

  /** Resolves false, with the claim kept, if the listener hears of anything first. `before` runs ahead of the commit. */
  park(wakeAt: number | undefined, before: () => Promise<void>, regardless = false): Promise<boolean> {
    const { heard } = this;
    const draft: Draft = { mark: { phase: 'parked', version: this.mark.version, wakeAt } };
    return this.inTurn(async () => {
      await this.writeQueued(0);
      await before();
      const undisturbed = (): boolean => regardless || (this.heard === heard && this.queue.length === 0);
      return this.writeLast(() => (undisturbed() ? draft : undefined));
    });
  }

  /** Writes the terminal event, in one commit with the last of what is queued. */
  end(ending: TaskEnding): Promise<boolean> {
    return this.inTurn(async () => {
      await this.writeQueued(1);
      const { entries = [], events = [] } = this.queue.take() ?? {};
      let last: { cancel: TaskState['cancel']; draft: Draft } | undefined;
      return this.writeLast((state) => {
        if (!last || last.cancel !== state.cancel) {
          const end = endingDraft(state, ending, Date.now());
          const draft = { mark: end.mark, entries: entries.concat(end.entries), events: events.concat(end.events) };
          last = { cancel: state.cancel, draft };
        }
        return last.draft;
      });
    });
  }

  /** Parks the task at the start of its next generation. A cancellation that is in the log ends it instead. */
  continue(continued: Continued): Promise<boolean> {
    return this.inTurn(async () => {
      await this.writeQueued(0);
      const draft = continuationDraft(continued, this.mark.version, Date.now());
      return this.writeLast((state) =>
        state.cancel ? endingDraft(state, cancelled(state.cancel), Date.now()) : draft,
      );
    });
  }

  lose(cause?: unknown): false {
    if (this.over) return false;
    this.close();
    this.onLost?.(cause);
    return false;
  }

  private flush(): void {
    if (this.flushQueued || this.queue.length === 0) return;
    this.flushQueued = true;
    void this.inTurn(async () => {
      this.flushQueued = false;
      await this.writeOne();
      if (this.queue.length > 1) this.flush();
      // What is left has its own flush or linger, unless that one was spent on an earlier batch.
      else if (this.queue.length === 1 && !this.linger) this.flush();
      return true;
    });
  }

  private async writeQueued(leave: number): Promise<void> {
    while (this.queue.length > leave) await this.writeOne();
  }

  private async writeOne(): Promise<void> {
    const batch = this.queue.take();
    if (!batch) return;
    const draft: Draft = { mark: this.mark, entries: batch.entries, events: batch.events };
    if (!(await this.write(() => (this.held ? draft : undefined)))) this.lose();
  }

  private async writeLast(decide: (state: TaskState) => Draft | undefined): Promise<boolean> {
    const written = await this.write((state) => (this.held && !this.over ? decide(state) : undefined));
    if (written) this.close();
    else if (!this.held) this.lose();
    return written;
  }

  private write(decide: (state: TaskState) => Draft | undefined): Promise<boolean> {
    const { onCommit } = this;
    if (!onCommit) return this.writer.write(decide);
    const startedAt = performance.now();
    return this.writer.write(decide).then((written) => {
      if (written) onCommit(performance.now() - startedAt);
      return written;
    });
  }

  private inTurn(action: () => Promise<boolean>): Promise<boolean> {
    const result = this.tail.then(() => !this.over && action()).catch((error: unknown) => this.lose(error));
    this.tail = result;
    return result;
  }

  private close(): void {
    this.over = true;
    clearTimeout(this.linger);
    this.queue.clear();
  }
}

const isNote = ({ kind }: Entry): boolean => kind === 'note';

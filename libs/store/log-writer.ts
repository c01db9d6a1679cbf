import { HERE, type Commit, type Draft, type Entry } from '../core/commit.js';
import { randomId } from '../core/ids.js';
import { withLandmarks } from '../core/long-tasks/summary.js';
import { emptyState, fold, type TaskState } from '../core/task-state.js';
import type { TaskRef } from '../core/task-record.js';
import { BrokerUnavailableError } from './broker.js';
import type { EncodedCommit, Log } from './log.js';
import { backOff } from './retrying.js';

/** A larger commit is slow to encode, and would lose the fence again to a steady stream of inputs. */
const QUICK_COMMIT_BYTES = 32 * 1024;

/** Writes one task's log behind the fence, and keeps the fold of it. One write at a time. */
export class LogWriter {
  readonly state: TaskState = emptyState();
  readonly id = randomId().slice(0, 12);
  /** Hears of every commit of the current generation, and perhaps of earlier ones, once and in log order. */
  listener: ((entries: Entry[]) => void) | undefined;
  /** The log was purged, or put back to before what this writer has seen, so nothing may be written. */
  gone = false;
  private writes = 0;
  private reconnects: number;
  private landedWriteId: string | undefined;

  /** `giveUp` is asked after each fault of the broker. By default the first fault is thrown. */
  constructor(
    private readonly log: Log,
    readonly task: TaskRef,
    private readonly giveUp: (error: BrokerUnavailableError) => boolean = () => true,
  ) {
    this.reconnects = log.reconnects;
  }

  async catchUp(): Promise<void> {
    const { reconnects } = this.log;
    const hear = (entries: Entry[], commit: Commit): void => this.heard(entries, commit);
    const whole = await this.log.catchUp(this.task, this.state, hear, this.listener !== undefined);
    if (!whole) this.gone = true;
    this.reconnects = reconnects;
  }

  /**
   * Commits what `decide` makes of the log as it stands. If anything lands first, it is folded in and `decide` is asked
   * again. Resolves false if it returns undefined, or the log is gone.
   */
  async write(decide: (state: TaskState) => Draft | undefined): Promise<boolean> {
    const writeId = `${this.id}.${this.writes++}`;
    let last: { draft: Draft; whole: Draft; encoded: EncodedCommit; expected: number } | undefined;
    for (let behind = false, failures = 0; ; behind = true) {
      try {
        // The fence compares only sequences, which a broker that was put back gives out again.
        if (behind || this.reconnects !== this.log.reconnects) await this.catchUp();
        // After a time-out the write may have landed all the same.
        if (this.landedWriteId === writeId) return true;
        const draft = this.gone ? undefined : decide(this.state);
        if (!draft) return false;
        const expected = this.state.head;
        // A summary holds only for the head that it was made at.
        if (last?.draft !== draft || (last.whole.landmarks?.summary === HERE && last.expected !== expected)) {
          const whole: Draft = withLandmarks(this.state, draft, (last?.encoded.size ?? 0) < QUICK_COMMIT_BYTES);
          last = { draft, whole, expected, encoded: await this.log.encode(this.task, whole, writeId) };
        }
        const sequence = await this.log.appendFenced(this.task, last.encoded, expected);
        if (sequence === undefined) continue;
        if (sequence > this.state.head) {
          const { entries = [], events = [] } = last.whole;
          const commit = { ...last.encoded.header, sequence, size: last.encoded.size, entries, events };
          this.heard(fold(this.state, commit), commit);
        }
        return true;
      } catch (error) {
        if (!(error instanceof BrokerUnavailableError) || this.giveUp(error)) throw error;
        await backOff(++failures);
      }
    }
  }

  private heard(entries: Entry[], commit: Commit): void {
    if (commit.writeId?.startsWith(this.id)) this.landedWriteId = commit.writeId;
    this.listener?.(entries);
  }
}

import type { Input, CancelInput } from '../../core/input.js';
import { Agenda } from './agenda.js';
import { systemClock, type Clock } from './clock.js';
import { TaskCancelledError, TaskError } from '../api/errors.js';
import { History } from './history.js';
import type { Execution, ExecutionHost, Outcome } from './host.js';
import { Inbox } from './inbox.js';
import type { JournalEntry } from './journal.js';
import { Pause } from './pause.js';
import { Recorder } from './recorder.js';
import { releaseRecord } from './release.js';
import { Scope } from './scope.js';
import { Sequencer } from './sequencer.js';
import { failedOutcome } from '../serdes/stored-error.js';

function cancelledOutcome({ reason, timedOut }: CancelInput): Outcome {
  if (!timedOut) return { kind: 'cancelled', reason };
  return {
    kind: 'failed',
    code: 'TASK_TIMEOUT',
    retryable: true,
    error: { name: 'TaskTimeoutError', message: reason },
  };
}

/**
 * One claim of a task. It replays, runs, and then leaves in one of two ways:
 *
 *   end:   completed, failed or cancelled. Pending operations are released, and the outcome waits for that.
 *   leave: parked or stopped. Nothing is recorded, and the next claim picks up the pending operations.
 */
export class Run implements Execution {
  readonly outcome: Promise<Outcome>;
  readonly clock: Clock;
  readonly history: History;
  readonly recorder: Recorder;
  readonly sequencer: Sequencer;
  readonly agenda: Agenda;
  readonly inbox: Inbox;
  readonly pause: Pause;
  readonly root: Scope;

  /** Operations that the handler awaits. With none, it awaits something that would not wake a parked task. */
  awaitedCount = 0;
  runningAttempts = 0;
  draining = false;
  /** True if draining kept an attempt from starting, which the next worker must do at once. */
  attemptsHeldBack = false;
  /** Set when the cancellation is heard of. */
  cancelInput: CancelInput | undefined;
  /** Set when the handler is told, at the cancellation's place in the log. */
  cancellation: TaskCancelledError | undefined;

  #settle!: (outcome: Outcome) => void;
  #position: number;
  #startCount: number;
  #hostCalls = 0;
  #parking = false;
  #ending: Outcome | undefined;
  #cancelGrace: (() => void) | undefined;

  constructor(readonly host: ExecutionHost) {
    const { journal } = host;
    this.outcome = new Promise((resolve) => (this.#settle = resolve));
    this.clock = host.clock ?? systemClock;
    this.history = new History(journal.history);
    this.recorder = new Recorder(journal, host.eventCount);
    this.sequencer = new Sequencer(this.history, this.clock, () => this.#onIdle());
    this.agenda = new Agenda(this.clock, () => this.sequencer.wake());
    this.inbox = new Inbox(this.history, this.agenda, this.clock);
    this.pause = new Pause(this);
    this.root = new Scope(this);
    this.#startCount = this.history.startCount;
    this.#position = this.history.length;
    journal.history.forEach((entry, position) => {
      if (entry.kind === 'input') this.#receive(entry, position);
    });
    this.sequencer.whenLive(() => {
      this.pause.lift();
      for (const record of this.history.records.values()) if (record.hidden) releaseRecord(this, record);
    });
    journal.follow((entries) => this.#hear(entries));
    this.sequencer.wake();
  }

  /** Nothing runs, and everything appended is durable. */
  get quiet(): boolean {
    return this.runningAttempts === 0 && this.#hostCalls === 0 && this.recorder.flushed;
  }

  /** Keeps the claim until `work` is done. */
  track(work: Promise<unknown>): void {
    this.#hostCalls++;
    void work
      .catch((error: unknown) => this.end(failedOutcome(error, 'INTERNAL_ERROR')))
      .then(() => {
        this.#hostCalls--;
        this.sequencer.wake();
      });
  }

  /** False, with the task failed, at the limit. Further attempts count too, so that no log grows without bound. */
  admitStart(operation: { label: string }): boolean {
    const { maxOperations } = this.host.limits;
    if (++this.#startCount <= maxOperations) return true;
    const limit = `the limit of ${maxOperations} operations and retries. Move part of the work to child tasks.`;
    this.failNow(new TaskError(`At ${operation.label}, the task passed ${limit}`, { code: 'LIMIT_EXCEEDED' }));
    return false;
  }

  /** False, with the task failed, if this many more events would pass the limit. */
  admitEvents(count: number): boolean {
    const { maxEvents } = this.host.limits;
    if (this.recorder.eventCount + count <= maxEvents) return true;
    const message = `The task passed the limit of ${maxEvents} events. Write larger pieces, or use child tasks.`;
    this.failNow(new TaskError(message, { code: 'LIMIT_EXCEEDED' }));
    return false;
  }

  /** Fails the task in a way that the handler cannot catch. */
  failNow(error: TaskError): void {
    this.end(failedOutcome(error, error.code));
  }

  fail(error: unknown): void {
    // A cancellation rejects promises that the handler may never look at, and its clean-up should still finish.
    if (!this.cancellation) this.end(failedOutcome(error, 'UNCAUGHT_EXCEPTION'));
  }

  stop(reason: string): void {
    if (this.recorder.closed) return;
    this.#leave({ kind: 'stopped' });
    this.root.abandon(reason);
  }

  drain(): void {
    this.draining = true;
    if (this.sequencer.replaying && this.quiet && !this.#parking) this.stop('The worker is shutting down.');
    this.sequencer.wake();
  }

  end(outcome: Outcome): void {
    if (this.#ending || this.recorder.closed) return;
    const cancelled = this.cancellation || this.pause.active ? this.cancelInput : undefined;
    this.#ending = cancelled ? cancelledOutcome(cancelled) : outcome;
    this.root.abandon('The task has ended.');
    // Reports that the replay held back are still owed.
    if (!this.pause.active) this.sequencer.goLive();
    this.sequencer.freeze();
    this.pause.lift();
    for (const record of this.history.records.values()) releaseRecord(this, record);
    if (this.#hostCalls === 0 && !this.#parking) this.#leave(this.#ending);
  }

  #leave(outcome: Outcome): void {
    this.recorder.closed = true;
    this.sequencer.freeze();
    this.agenda.setAlarm(undefined);
    this.#cancelGrace?.();
    this.#settle(outcome);
  }

  #hear(entries: readonly JournalEntry[]): void {
    if (this.recorder.closed) return;
    for (const entry of entries) {
      const position = this.#position++;
      if (entry.kind === 'input') this.#receive(entry, position);
      else this.recorder.heardCheckpoint(position);
    }
    this.sequencer.wake();
  }

  #receive(input: Input, position: number): void {
    if (input.type !== 'cancel') return this.inbox.receive(input);
    if (this.cancelInput) return;
    this.cancelInput = input;
    this.#cancelGrace = this.clock.at(this.clock.now() + this.host.cancelGraceMs, () =>
      this.end(cancelledOutcome(input)),
    );
    this.sequencer.enqueue(position, () => {
      this.sequencer.repeating = false;
      this.cancellation = new TaskCancelledError(input.reason);
      this.root.cancel(this.cancellation);
    });
  }

  #onIdle(): void {
    if (this.recorder.closed || this.#parking) return;
    if (this.#ending) return this.#hostCalls === 0 ? this.#leave(this.#ending) : undefined;
    if (this.pause.active) return this.#onIdleWhilePaused();
    const dueAt = this.agenda.fireDue();
    if (this.recorder.closed) return;
    const dueSoon = dueAt !== undefined && dueAt - this.clock.now() <= this.host.parkAfterMs;
    const waits = this.awaitedCount > 0 && !dueSoon && !this.cancelInput && !this.attemptsHeldBack;
    if (this.quiet && waits) void this.#park(dueAt);
    else if (this.quiet && this.draining) this.stop('The worker is shutting down.');
    else this.agenda.setAlarm(dueAt);
  }

  #onIdleWhilePaused(): void {
    if (this.cancelInput && this.#hostCalls === 0) return this.end(cancelledOutcome(this.cancelInput));
    if (!this.quiet) return;
    if (this.pause.resumed) return void this.#park(this.clock.now());
    this.pause.ask();
    // A new question must be stored first, after which this runs again.
    if (this.quiet) void this.#park(undefined);
  }

  async #park(wakeAt: number | undefined): Promise<void> {
    this.#parking = true;
    const parked = await this.host.journal.park(wakeAt);
    this.#parking = false;
    if (!parked) return this.sequencer.wake();
    this.#leave({ kind: 'parked' });
    this.root.close('The task is parked.');
  }
}

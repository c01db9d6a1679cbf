import { cancelled } from '../../core/ending.js';
import type { Input } from '../../core/input.js';
import { TaskCancelledError } from '../api/errors.js';
import { failedOutcome } from '../serdes/stored-error.js';
import type { Execution, ExecutionHost, Outcome } from './host.js';
import type { JournalEntry } from './journal.js';
import { Pause } from './pause.js';
import { NONE } from './recorder.js';
import { releaseRecord } from './release.js';
import { Run, type Mismatch } from './run.js';
import { Scope } from './scope.js';

const FORCED_END = { id: 'forced-end', key: 'outcome' };

/**
 * Drives one claim of a task. It replays, runs, and then leaves in one of two ways:
 *
 *   end:   completed, failed, cancelled or continued. Pending operations are released, and the outcome waits for that.
 *   leave: parked or stopped. Nothing is recorded, and the next claim picks up the pending operations.
 */
export class Driver implements Execution {
  readonly outcome: Promise<Outcome>;
  /** The handler's own scope. */
  readonly root: Scope;

  readonly #run: Run;
  readonly #pause: Pause;
  #settle!: (outcome: Outcome) => void;
  /** Of the next entry to be heard of. */
  #position: number;
  #parking = false;
  #ending: Outcome | undefined;
  #cancelGrace: (() => void) | undefined;
  readonly #held = (): boolean => this.#run.sequencer.held;

  constructor(host: ExecutionHost) {
    const { journal } = host;
    this.outcome = new Promise((resolve) => (this.#settle = resolve));
    const run = (this.#run = new Run(
      host,
      this,
      () => this.#onIdle(),
      (outcome) => this.#forceEnd(outcome),
    ));
    this.root = new Scope(run);
    this.#position = run.history.length;
    journal.history.forEach((entry, position) => {
      if (entry.kind === 'input') this.#receive(entry, position);
    });
    this.#pause = new Pause(run);
    run.sequencer.whenLive(() => {
      this.#pause.lift();
      for (const record of run.history.records.values()) if (record.hidden) releaseRecord(run, record);
    });
    journal.follow((entries) => this.#hear(entries));
    const forced = run.history.note(FORCED_END.id, FORCED_END.key);
    if (forced) this.end(JSON.parse(forced));
    run.sequencer.wake();
  }

  fail(error: unknown): void {
    // A cancellation rejects promises that the handler may never look at, and its clean-up should still finish.
    if (!this.#run.cancellation) this.#forceEnd(failedOutcome(error, 'UNCAUGHT_EXCEPTION'));
  }

  stop(reason: string): void {
    if (this.#run.recorder.closed) return;
    this.#leave({ kind: 'stopped' });
    this.root.abandon(reason);
  }

  drain(): void {
    const run = this.#run;
    run.draining = true;
    if (run.sequencer.replaying && run.quiet && !this.#parking) this.stop('The worker is shutting down.');
    run.sequencer.wake();
  }

  end(outcome: Outcome): void {
    const run = this.#run;
    if (this.#ending || run.recorder.closed) return;
    const cancel = run.cancellation || run.mismatch ? run.cancelInput : undefined;
    this.#ending = cancel ? cancelled(cancel) : outcome;
    this.root.abandon('The task has ended.');
    // Reports that the replay held back are still owed.
    if (!run.mismatch) run.sequencer.goLive();
    run.sequencer.freeze();
    this.#pause.lift();
    for (const record of run.history.records.values()) releaseRecord(run, record);
    if (!run.callingHost && !this.#parking) this.#leave(this.#ending);
  }

  /**
   * For an end that did not come from the handler, which a replay would not reach again. If the worker died after
   * releasing the pending operations, the next one would wait for them for ever, so the outcome is noted first.
   */
  #forceEnd(outcome: Outcome): void {
    const { recorder, clock } = this.#run;
    if (this.#ending) return;
    recorder.append([{ kind: 'note', ...FORCED_END, at: clock.now(), value: JSON.stringify(outcome) }], NONE, 'soon');
    this.end(outcome);
  }

  #leave(outcome: Outcome): void {
    const run = this.#run;
    run.recorder.closed = true;
    run.sequencer.freeze();
    run.agenda.setAlarm(undefined);
    this.#cancelGrace?.();
    this.#settle(outcome);
  }

  #hear(entries: readonly JournalEntry[]): void {
    const run = this.#run;
    if (run.recorder.closed) return;
    for (const entry of entries) {
      const position = this.#position++;
      if (entry.kind === 'input') this.#receive(entry, position);
      else run.recorder.heardCheckpoint(position);
    }
    run.sequencer.wake();
  }

  #receive(input: Input, position: number): void {
    const run = this.#run;
    if (input.type !== 'cancel') return run.inbox.receive(input);
    if (run.cancelInput) return;
    run.cancelInput = input;
    this.#cancelGrace = run.clock.at(run.clock.now() + run.host.cancelGraceMs, () => this.end(cancelled(input)));
    run.sequencer.enqueue(position, () => {
      run.sequencer.repeating = false;
      run.cancellation = new TaskCancelledError(input.reason);
      this.root.cancel(run.cancellation);
    });
  }

  #onIdle(): void {
    const run = this.#run;
    if (run.recorder.closed || this.#parking) return;
    if (this.#ending) return !run.callingHost ? this.#leave(this.#ending) : undefined;
    if (run.mismatch) return this.#onIdleWhilePaused(run.mismatch);
    const dueAt = run.agenda.fireDue(this.#held);
    if (run.recorder.closed || run.sequencer.held) return;
    const dueSoon = dueAt !== undefined && dueAt - run.clock.now() <= run.host.parkAfterMs;
    const waits = run.awaitedCount > 0 && !dueSoon && !run.cancelInput && !run.attemptsHeldBack;
    if (run.quiet && waits) void this.#park(dueAt);
    else if (run.quiet && run.draining) this.stop('The worker is shutting down.');
    else run.agenda.setAlarm(dueAt);
  }

  #onIdleWhilePaused(mismatch: Mismatch): void {
    const run = this.#run;
    if (run.cancelInput && !run.callingHost) return this.end(cancelled(run.cancelInput));
    if (!run.quiet) return;
    if (this.#pause.resumed) return void this.#park(run.clock.now());
    this.#pause.ask(mismatch);
    // A new question must be stored first, after which this runs again.
    if (run.quiet) void this.#park(this.#pause.nextTryAt);
  }

  async #park(wakeAt: number | undefined): Promise<void> {
    this.#parking = true;
    const parked = await this.#run.host.journal.park(wakeAt);
    this.#parking = false;
    if (!parked) return this.#run.sequencer.wake();
    this.#leave({ kind: 'parked' });
    this.root.close('The task is parked.');
  }
}

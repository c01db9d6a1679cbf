import type { StartCheckpoint } from '../../core/checkpoint.js';
import type { CancelInput } from '../../core/input.js';
import { GENERATION, GenerationNote, idPrefixOf, type Continuation } from '../../core/long-tasks/continuation.js';
import { Inheritance } from '../../core/retry/inheritance.js';
import { TaskCancelledError, TaskError } from '../api/errors.js';
import { failedOutcome } from '../serdes/stored-error.js';
import { Agenda } from './agenda.js';
import { systemClock, type Clock } from './clock.js';
import { History, labelOf, type Shape } from './history.js';
import type { Execution, ExecutionHost, Outcome } from './host.js';
import { Inbox } from './inbox.js';
import { Recorder } from './recorder.js';
import { ResultGrowth, WATCHED_LENGTH } from './result-growth.js';
import { Sequencer } from './sequencer.js';

const MAX_WARNINGS = 10_000;

/** Where the code and the checkpoints part ways. */
export interface Mismatch {
  message: string;
  operationId: string;
  expected: string;
  found: string;
}

/** What all the operations of one claim share. The `Driver` decides when the claim ends. */
export class Run {
  readonly clock: Clock;
  readonly history: History;
  /** Only in a retry. */
  readonly inheritance: Inheritance | undefined;
  /** What began this generation, unless it is the task's first. */
  readonly continuation: Continuation | undefined;
  /** Begins the id of each of the handler's operations. */
  readonly idPrefix: string;
  /** As it was sent, or given to `ctx.continueWith`. */
  readonly input: unknown;
  readonly recorder: Recorder;
  readonly sequencer: Sequencer;
  readonly agenda: Agenda;
  readonly inbox: Inbox;

  /** Operations that the handler awaits. With none, it awaits something that would not wake a parked task. */
  awaitedCount = 0;
  runningAttempts = 0;
  /** Of the lines that steps have logged, in all claims. */
  loggedBytes: number;
  draining = false;
  /** True if draining kept an attempt from starting, which the next worker must do at once. */
  attemptsHeldBack = false;
  /** Set when the cancellation is heard of. */
  cancelInput: CancelInput | undefined;
  /** Set when the handler is told, at the cancellation's place in the log. */
  cancellation: TaskCancelledError | undefined;
  /** Once set, nothing more runs, and the task pauses. */
  mismatch: Mismatch | undefined;
  /** What `ctx.continueWith` does. It needs the task's definition. */
  continueWith: ((input: unknown) => void) | undefined;
  /** The handler has called it. */
  continuing = false;

  readonly #end: (outcome: Outcome) => void;
  #startCount: number;
  #hostCalls = 0;
  #growth: ResultGrowth | undefined;

  constructor(
    readonly host: ExecutionHost,
    readonly execution: Execution,
    onIdle: () => void,
    end: (outcome: Outcome) => void,
  ) {
    this.clock = host.clock ?? systemClock;
    this.history = new History(host.journal.history);
    this.inheritance = Inheritance.of(host.journal.history);
    const start = this.history.note(GENERATION, GenerationNote.start);
    this.continuation = start === undefined ? undefined : JSON.parse(start);
    this.idPrefix = idPrefixOf(this.continuation?.generation ?? 0);
    const input = this.history.note(GENERATION, GenerationNote.input);
    this.input = input === undefined ? host.input : JSON.parse(input);
    this.recorder = new Recorder(host.journal, host.eventCount);
    this.sequencer = new Sequencer(this.history, this.clock, onIdle);
    this.agenda = new Agenda(this.clock, () => this.sequencer.wake());
    this.inbox = new Inbox(this.history, this.agenda, this.clock);
    this.#startCount = this.history.startCount;
    this.loggedBytes = this.history.loggedBytes;
    this.#end = end;
  }

  /** Of operations and further attempts, in this generation. */
  get startCount(): number {
    return this.#startCount;
  }

  /** A call that was given to `track` has not ended. */
  get callingHost(): boolean {
    return this.#hostCalls > 0;
  }

  /** Nothing runs, and everything appended is durable. */
  get quiet(): boolean {
    return this.runningAttempts === 0 && this.#hostCalls === 0 && this.recorder.flushed;
  }

  /** Keeps the claim until `work` is done. */
  track(work: Promise<unknown>): void {
    this.#hostCalls++;
    void work
      .catch((error: unknown) => this.#end(failedOutcome(error, 'INTERNAL_ERROR')))
      .then(() => {
        this.#hostCalls--;
        this.sequencer.wake();
      });
  }

  /** False, with the task failed, at the limit. Further attempts count too, so that no log grows without bound. */
  admitStart(operation: { label: string }): boolean {
    const { maxOperations } = this.host.limits;
    if (++this.#startCount <= maxOperations) return true;
    const limit = `the limit of ${maxOperations} operations and retries. Go on with ctx.continueWith, or move part of the work to child tasks.`;
    this.failNow(new TaskError(`At ${operation.label}, the task passed ${limit}`, { code: 'LIMIT_EXCEEDED' }));
    return false;
  }

  /** False, with the task failed, if this many more events would pass the limit. */
  admitEvents(count: number): boolean {
    const { maxEvents } = this.host.limits;
    if (this.recorder.eventCount + count <= maxEvents) return true;
    const message = `The task passed the limit of ${maxEvents} events. Write larger pieces, go on with ctx.continueWith, or use child tasks.`;
    this.failNow(new TaskError(message, { code: 'LIMIT_EXCEEDED' }));
    return false;
  }

  /** Fails the task in a way that the handler cannot catch. */
  failNow(error: TaskError): void {
    this.#end(failedOutcome(error, error.code));
  }

  /** Tells the task's author of a likely mistake, once for each task type and `key`. */
  warn(message: string, key = message): void {
    if (this.#isNews(`${this.host.task.type} ${key}`)) this.host.log('warn', {}, message);
  }

  /** Warns of an operation whose results keep growing. */
  watchResult(shape: Shape, id: string, value: string | undefined): void {
    if (value === undefined || value.length < WATCHED_LENGTH) return;
    const warning = (this.#growth ??= new ResultGrowth(this.history)).add(shape, id, value.length);
    // One is enough: the context around such a step often returns the same value.
    if (warning) this.warn(warning, 'growing results');
  }

  #isNews(key: string): boolean {
    const { warned } = this.host;
    if (warned.has(key)) return false;
    if (warned.size >= MAX_WARNINGS) warned.clear();
    warned.add(key);
    return true;
  }

  /** The code did `found` where an earlier claim had started `recorded`. */
  pauseFor(recorded: StartCheckpoint, found: string): void {
    if (this.mismatch) return;
    const expected = labelOf(recorded, recorded.id);
    const message =
      `The code no longer matches this task's checkpoints at operation ${recorded.id}: ` +
      `expected ${expected}, found ${found}. Deploy code that matches, and the task goes on by itself.`;
    this.mismatch = { message, operationId: recorded.id, expected, found };
    if (this.#isNews(`${this.host.task.id} ${message}`)) this.host.log('error', { operationId: recorded.id }, message);
    this.sequencer.freeze();
    this.sequencer.wake();
  }
}

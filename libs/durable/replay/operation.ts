import { AsyncResource } from 'node:async_hooks';
import type { FinishCheckpoint, StartCheckpoint } from '../../core/checkpoint.js';
import type { StoredEvent } from '../../core/event.js';
import type { EarlierWork } from '../../core/retry/inheritance.js';
import { DurablePromise } from '../api/durable-promise.js';
import { withOrigin } from '../api/error-origin.js';
import { TaskCancelledError, TaskError } from '../api/errors.js';
import { OperationSubType } from '../api/operation-config.js';
import { parseJson, type AnySerdesDeserializer } from '../api/serdes.js';
import { serdesContext } from '../serdes/codec.js';
import { operationError, storeError } from '../serdes/stored-error.js';
import { labelOf, type OperationRecord, type Shape } from './history.js';
import type { AbortReason } from './lazy-signal.js';
import { NONE, type OnCommit, type Urgency } from './recorder.js';
import { release } from './release.js';
import type { Run } from './run.js';
import type { Member, Scope } from './scope.js';

export type Finish = Pick<FinishCheckpoint, 'status' | 'value' | 'error'>;

/** How a finish checkpoint becomes what the handler sees. */
export interface Reading {
  /** JSON unless given. */
  serdes?: AnySerdesDeserializer;
  error?(finish: Finish): unknown;
}

export function failure(thrown: unknown): Finish {
  return { status: thrown instanceof TaskCancelledError ? 'CANCELLED' : 'FAILED', error: storeError(thrown) };
}

export function rejection(finish: Finish, reading: Reading): unknown {
  if (finish.status === 'CANCELLED') return new TaskCancelledError(finish.error?.message ?? 'cancelled');
  return reading.error ? reading.error(finish) : operationError(finish.error);
}

/** Earlier releases ignored the `subType` of a step or callback, so a record with the default fits any label. */
function isSameSubType(recorded: string | undefined, called: string | undefined): boolean {
  const wasDefault = recorded === OperationSubType.STEP || recorded === OperationSubType.CALLBACK;
  return recorded === called || (wasDefault && called !== OperationSubType.WAIT_FOR_CONDITION);
}

function ignore(): void {}

/**
 * One call of `step`, `wait` or their like. It is `runnable` until its finish is appended, and pending until the
 * sequencer delivers that finish. An abandoned operation never settles, so no `catch` in a dead branch runs.
 */
export class Operation<T = unknown> implements Member {
  readonly id: string;
  readonly run: Run;
  readonly record: OperationRecord | undefined;
  /** In a retry, what the tasks before it did of this step or child call. */
  readonly earlier: EarlierWork | undefined;
  readonly settled: Promise<T>;
  readonly promise: DurablePromise<T>;
  /** The outputs that the current attempt has written to. */
  outputIds: Set<string> | undefined;
  /** A call to the host that must end before the operation is released. */
  opening: Promise<void> | undefined;
  onRelease: ((reason: AbortReason) => void) | undefined;
  target: string | undefined;
  started: boolean;

  readonly #reading: Reading;
  readonly #caller = new AsyncResource('Operation');
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #pending = false;
  #finished: boolean;
  #awaited = false;
  #asked = false;
  #delivered = false;

  constructor(
    readonly scope: Scope,
    readonly shape: Shape,
    reading: Reading,
  ) {
    this.run = scope.run;
    this.id = scope.takeId();
    this.record = this.run.history.records.get(this.id);
    if (shape.type === 'STEP' || shape.type === 'CHAINED_INVOKE')
      this.earlier = this.run.inheritance?.take(this.id, shape);
    this.target = this.record?.start.target;
    this.started = this.record !== undefined;
    this.#finished = this.record?.finish !== undefined;
    this.#reading = reading;
    this.settled = new Promise((resolve, reject) => {
      this.#resolve = resolve as (value: unknown) => void;
      this.#reject = reject;
    });
    this.promise = new DurablePromise(() => this.#await());
    if (!scope.closed) this.#enter();
  }

  get runnable(): boolean {
    return this.#pending && !this.#finished;
  }

  /** The handler has awaited it, and has been given its outcome. */
  get seen(): boolean {
    return this.#asked && this.#delivered;
  }

  get label(): string {
    return labelOf(this.shape, this.id);
  }

  /**
   * Runs the user's code in the async context of the call that made this operation. Timers and commits are shared, so
   * without this an `AsyncLocalStorage` would give the value of whichever branch, or task, set them going.
   */
  asCaller<Result>(code: () => Result): Result {
    return this.#caller.runInAsyncScope(code);
  }

  whenLive(action: () => void): void {
    this.run.sequencer.whenLive(() => {
      if (this.runnable) action();
    });
  }

  start(
    fields: Pick<StartCheckpoint, 'attempt' | 'atMostOnce' | 'dueAt' | 'target'>,
    urgency: Urgency,
    onCommit?: OnCommit,
    events: readonly StoredEvent[] = NONE,
  ): void {
    const { id, run, scope } = this;
    this.started = true;
    this.target = fields.target;
    const at = run.clock.now();
    const start: StartCheckpoint = { kind: 'start', id, at, ...this.shape, parentId: scope.parentId, ...fields };
    run.recorder.append([start], events, urgency, onCommit);
  }

  finish(fields: Finish): void {
    if (!this.runnable) return;
    this.#finished = true;
    const finish: FinishCheckpoint = { kind: 'finish', id: this.id, at: this.run.clock.now(), ...fields };
    this.run.watchResult(this.shape, this.id, fields.value);
    this.run.inheritance?.finished(this.shape.type, finish);
    this.run.recorder.append([finish], NONE, 'now', (position) => this.#deliverAt(position, finish));
  }

  cancel(error: TaskCancelledError): void {
    // A context goes on, so that its `finally` blocks can clean up.
    if (this.shape.type === 'CONTEXT' || !this.#pending) return;
    this.abandon(error);
    this.#fail(error);
  }

  abandon(reason: AbortReason): void {
    const { runnable } = this;
    this.#leave();
    if (!runnable) return;
    this.onRelease?.(reason);
    const close = (): void => {
      if (this.started) release(this.run, this.id, this.shape.type, this.target, this.outputIds);
    };
    if (this.opening) this.run.track(this.opening.then(close));
    else close();
  }

  #enter(): void {
    const { record, run, shape } = this;
    if (record) {
      const { type, subType, name } = record.start;
      if (type !== shape.type || !isSameSubType(subType, shape.subType) || name !== shape.name) {
        return run.pauseFor(record.start, this.label);
      }
      record.reached = true;
    } else if (!run.admitStart(this)) {
      return;
    }
    run.sequencer.reach(record);
    this.#pending = true;
    this.scope.members.add(this);
    // With no error it was abandoned or cancelled from outside, and the replay will do the same to it.
    if (record?.finish && (record.finish.status !== 'CANCELLED' || record.finish.error)) {
      this.#deliverAt(record.finishPosition, record.finish);
    }
  }

  #await(): Promise<T> {
    this.#asked = true;
    if (this.runnable && this.shape.type !== 'CONTEXT') {
      this.#awaited = true;
      this.run.awaitedCount++;
      if (this.run.quiet) this.run.sequencer.wake();
    }
    return this.settled;
  }

  #leave(): void {
    if (this.#pending && this.#awaited) this.run.awaitedCount--;
    this.#pending = false;
    this.scope.members.delete(this);
  }

  #deliverAt(position: number, finish: FinishCheckpoint): void {
    const { run } = this;
    run.sequencer.enqueue(position, () => {
      if (!this.#pending) return;
      this.#leave();
      this.#delivered = true;
      const { serdes } = this.#reading;
      try {
        if (finish.status !== 'SUCCEEDED')
          this.#fail(
            withOrigin(
              this.asCaller(() => rejection(finish, this.#reading)),
              [this.id],
            ),
          );
        else if (serdes) run.sequencer.hold(this.asCaller(() => this.#decode(serdes, finish)));
        else this.#resolve(parseJson(finish.value));
      } catch (error) {
        if (finish.status === 'SUCCEEDED') this.#unreadable(finish, error);
        else this.#fail(withOrigin(error, [this.id]));
      }
    });
  }

  async #decode(serdes: AnySerdesDeserializer, finish: FinishCheckpoint): Promise<void> {
    try {
      this.#resolve(await serdes.deserialize(finish.value, serdesContext(this.run.host.task, this.id)));
    } catch (error) {
      this.#unreadable(finish, error);
    }
  }

  /** Never a rejection: the first run may have read the value, and a replay must not take another path. */
  #unreadable(finish: FinishCheckpoint, cause: unknown): void {
    const problem = `code that cannot deserialise the result of ${this.label}: ${storeError(cause).message}`;
    if (this.record?.finish === finish) this.run.pauseFor(this.record.start, problem);
    else this.run.failNow(new TaskError(`The task has ${problem}`, { code: 'SERIALIZATION_ERROR', cause }));
  }

  #fail(error: unknown): void {
    this.settled.catch(ignore);
    this.#reject(error);
  }
}

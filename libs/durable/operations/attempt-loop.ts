import type { RetryCheckpoint, StartCheckpoint } from '../../core/checkpoint.js';
import { durationToMs } from '../api/duration.js';
import { StepInterruptedError, StepTimeoutError, TaskCancelledError, TaskError } from '../api/errors.js';
import type { StepContext } from '../api/operation-config.js';
import { retryPresets, type RetryStrategy } from '../api/retry-strategy.js';
import type { AnySerdes } from '../api/serdes.js';
import { marksOn } from '../api/step-state.js';
import { Attempt, LAST_ATTEMPT_KEY, STATE_NOTE } from '../replay/attempt.js';
import { frames } from '../replay/frame.js';
import type { AbortReason } from '../replay/lazy-signal.js';
import { failure, type Operation } from '../replay/operation.js';
import { NONE } from '../replay/recorder.js';
import { recordedOutputIds, withdrawOutput } from '../replay/release.js';
import { capitalise, encode } from '../serdes/codec.js';
import { storeError } from '../serdes/stored-error.js';
import type { ThrottleGate } from './throttle-gate.js';

export interface AttemptPlan {
  work(step: StepContext): unknown;
  serdes: AnySerdes | undefined;
  retryStrategy?: RetryStrategy;
  atMostOnce?: boolean;
  /** The start is durable before the work begins, so that an attempt which kills its process is counted. */
  commitsStart?: boolean;
  timeoutMs?: number;
  keepOutput?: boolean;
  /** After a success: the delay before one more attempt, or undefined to finish. */
  again?(value: string | undefined, attempt: number): Promise<number | undefined>;
}

/** Runs the attempts of a step, from wherever its record left off. */
export class AttemptLoop {
  readonly #operation: Operation;
  readonly #plan: AttemptPlan;
  readonly #gate: ThrottleGate | undefined;
  #current: Attempt | undefined;
  #cancelTimeout: (() => void) | undefined;
  #saved: Map<string, string> | undefined;

  constructor(operation: Operation, plan: AttemptPlan, gate?: ThrottleGate) {
    this.#operation = operation;
    this.#plan = plan;
    this.#gate = gate;
  }

  resume(): void {
    const operation = this.#operation;
    const { record, run } = operation;
    const onRelease = (reason: AbortReason): void => {
      this.#cancelTimeout?.();
      this.#current?.end(reason);
    };
    operation.onRelease = onRelease;
    if (!record) return operation.whenLive(() => this.#first());
    operation.outputIds = recordedOutputIds(run, operation.id);
    if (record.attempt === 0) operation.whenLive(() => this.#begin(1));
    else if (record.retry?.attempt === record.attempt) this.#schedule(record.retry);
    else operation.whenLive(() => this.#afterInterruption(record.attempt));
  }

  /** In a retry, the task before may have got to this step already. */
  #first(): void {
    const operation = this.#operation;
    const { id, run, shape, earlier } = operation;
    const result = run.inheritance?.diverged ? undefined : earlier?.result;
    if (!result && !(this.#plan.atMostOnce && earlier?.started)) return this.#begin(1);
    run.recorder.together(() => {
      operation.start(this.#startOf(1), 'now');
      if (result) return operation.finish({ status: 'SUCCEEDED', value: result.value });
      const error = new StepInterruptedError(id, shape.name);
      error.message = `${capitalise(operation.label)} runs at most once, and had started before this retry.`;
      this.#afterFailure(1, error, 'interrupted');
    });
  }

  #startOf(attempt: number): Pick<StartCheckpoint, 'attempt' | 'atMostOnce'> {
    return this.#plan.atMostOnce ? { attempt, atMostOnce: true } : { attempt };
  }

  #afterInterruption(attempt: number): void {
    const { id, run, shape } = this.#operation;
    const { atMostOnce } = this.#plan;
    const error = new StepInterruptedError(id, shape.name);
    if (atMostOnce || run.host.blamedForCrash || this.#wasLastAttempt())
      return this.#afterFailure(attempt, error, 'interrupted', !atMostOnce);
    this.#withdrawOutput('interrupted');
    this.#begin(attempt + 1);
  }

  #begin(number: number): void {
    const operation = this.#operation;
    const { run } = operation;
    if (run.draining) {
      run.attemptsHeldBack = true;
      return;
    }
    if (number > 1 && !run.admitStart(operation)) return;
    if (!this.#gate) return this.#launch(number);
    // A replay relies on the order of the starts, so the step takes its place before it waits.
    if (!operation.started) operation.start(this.#startOf(0), 'soon');
    this.#gate.pass(number, () => this.#launch(number));
  }

  #launch(number: number): void {
    const operation = this.#operation;
    const attempt = (this.#current = new Attempt(operation, number, () => this.#state()));
    const launch = (): void => {
      if (!attempt.ended)
        void operation.asCaller(() => frames.run({ scope: operation.scope, attempt }, () => this.#run(attempt)));
    };
    if (this.#plan.commitsStart) return operation.start(this.#startOf(number), 'now', launch);
    operation.start({ attempt: number }, 'soon');
    launch();
  }

  async #run(attempt: Attempt): Promise<void> {
    const operation = this.#operation;
    const { id, run } = operation;
    const plan = this.#plan;
    try {
      const late = this.#gate?.beforeWork();
      if (late) await late;
      const info = { operationId: id, name: operation.shape.name, attempt: attempt.attempt };
      const result = await (run.host.aroundAttempt
        ? run.host.aroundAttempt(info, async () => this.#work(attempt))
        : this.#work(attempt));
      if (attempt.ended) return;
      this.#gate?.succeeded(result);
      attempt.finishWrites();
      const encoded = encode(run, operation, result, plan.serdes);
      const value = encoded instanceof Promise ? await encoded : encoded;
      const delayMs = plan.again && (await plan.again(value, attempt.attempt));
      if (!attempt.end()) return;
      this.#cancelTimeout?.();
      if (delayMs === undefined) operation.finish({ status: 'SUCCEEDED', value });
      else this.#retry(attempt.attempt, delayMs, { value });
    } catch (error) {
      this.#fail(attempt, error, 'The attempt failed.');
    }
  }

  #work(attempt: Attempt): unknown {
    const { timeoutMs, work } = this.#plan;
    // The host may have waited before calling.
    if (attempt.ended) return undefined;
    if (timeoutMs === undefined) return work(attempt);
    const { run, label } = this.#operation;
    // Rejecting, rather than only failing the attempt, also ends what the host has wrapped around it.
    return new Promise((resolve, reject) => {
      this.#cancelTimeout = run.clock.at(run.clock.now() + timeoutMs, () => {
        const error = new StepTimeoutError(`${capitalise(label)} passed its timeout of ${timeoutMs} ms.`);
        this.#fail(attempt, error, error);
        reject(error);
      });
      Promise.resolve(work(attempt)).then(resolve, reject);
    });
  }

  #fail(attempt: Attempt, error: unknown, abortReason: Error | string): void {
    if (!attempt.end(abortReason)) return;
    this.#cancelTimeout?.();
    this.#gate?.failed(error);
    this.#afterFailure(attempt.attempt, error, 'failed');
  }

  #afterFailure(attempt: number, thrown: unknown, resetReason: string, retryAtOnce = false): void {
    const wasLast = this.#wasLastAttempt();
    let error = forClients(thrown);
    let delayMs: number | undefined;
    try {
      if (!wasLast) delayMs = this.#operation.asCaller(() => this.#retryDelayMs(thrown, attempt));
    } catch (strategyError) {
      error = strategyError;
    }
    const { id: operationId, run, shape } = this.#operation;
    if (!(error instanceof TaskCancelledError)) {
      run.host.onAttemptFailed?.({ operationId, name: shape.name, attempt }, storeError(error), delayMs !== undefined);
    }
    run.recorder.together(() => {
      if (!wasLast && !(error instanceof TaskCancelledError)) this.#withdrawOutput(resetReason);
      if (delayMs === undefined) this.#operation.finish(failure(error));
      else this.#retry(attempt, retryAtOnce ? 0 : delayMs, { error: storeError(error) });
    });
  }

  #retryDelayMs(thrown: unknown, attempt: number): number | undefined {
    if (thrown instanceof TaskCancelledError || (thrown instanceof TaskError && !thrown.retryable)) return undefined;
    const { failure, retryAfterMs = 0 } = marksOn(thrown);
    if (failure?.retryable === false) return undefined;
    const error = thrown instanceof Error ? thrown : asError(thrown);
    const { shouldRetry, delay } = this.#plan.retryStrategy?.(error, attempt) ?? retryPresets.default(error, attempt);
    if (!shouldRetry) return undefined;
    const delayMs = delay === undefined ? 1000 : durationToMs(delay, `The retry delay of ${this.#operation.label}`);
    return Math.max(delayMs, retryAfterMs);
  }

  #state(): Map<string, string> {
    return (this.#saved ??= this.#operation.run.history.notes(this.#operation.id, STATE_NOTE));
  }

  #wasLastAttempt(): boolean {
    return this.#state().has(LAST_ATTEMPT_KEY);
  }

  #retry(attempt: number, delayMs: number, fields: Pick<RetryCheckpoint, 'value' | 'error'>): void {
    const { id, run, runnable } = this.#operation;
    if (!runnable) return;
    const at = run.clock.now();
    const retry: RetryCheckpoint = { kind: 'retry', id, at, attempt, dueAt: at + delayMs, ...fields };
    run.recorder.append([retry], NONE, 'now', () => this.#schedule(retry));
  }

  #schedule({ dueAt, attempt }: RetryCheckpoint): void {
    this.#operation.run.agenda.add(dueAt, this.#operation, () => this.#begin(attempt + 1));
  }

  #withdrawOutput(reason: string): void {
    const { id, run, outputIds } = this.#operation;
    if (!this.#plan.keepOutput) withdrawOutput(run, id, outputIds, reason);
  }
}

/** A marked error is stored with its plain message. Its own words stay in the stack, which only operators see. */
function forClients(thrown: unknown): unknown {
  const { failure } = marksOn(thrown);
  if (!failure) return thrown;
  const error = new TaskError(failure.message, { ...failure, cause: thrown });
  const { stack, message } = storeError(thrown);
  return Object.assign(error, { stack: stack?.includes(message) ? stack : message });
}

/** For a retry strategy, whose patterns may match anything in the value. */
function asError(thrown: unknown): Error {
  const { message, stack } = storeError(thrown);
  return new Error(stack?.startsWith('Thrown: ') ? stack : message, { cause: thrown });
}

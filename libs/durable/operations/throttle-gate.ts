import { callAddress, THROTTLE_NOTE, type ThrottleDemand, type ThrottleWait } from '../../core/flow/throttle.js';
import { hashOf } from '../../core/ids.js';
import { TaskError } from '../api/errors.js';
import { marksOn } from '../api/step-state.js';
import { checkWeight, type Throttle } from '../api/throttle.js';
import type { ThrottlePermit } from '../replay/host.js';
import { failure, type Operation } from '../replay/operation.js';
import { NONE } from '../replay/recorder.js';
import { capitalise } from '../serdes/codec.js';

/**
 * Stands before each attempt of a throttled step. A step that must wait records its ticket and is called by an input,
 * so its task parks as for any other. A permit is never recorded: after a crash the step asks again.
 */
export class ThrottleGate {
  #demand: ThrottleDemand;
  #release: Promise<void> | undefined;
  #permit: ThrottlePermit | undefined;

  constructor(
    private readonly operation: Operation,
    private readonly throttle: Throttle,
    perMs: number,
  ) {
    const { name, key, limit } = throttle;
    const id = hashOf('throttle', name, String(perMs), ...(key === undefined ? [] : [String(key)]));
    this.#demand = { id, limit, perMs, weight: 1 };
  }

  /** Calls `begin` once the attempt may. The step's start must be recorded already. */
  pass(attempt: number, begin: () => void): void {
    const { operation } = this;
    const note = operation.run.history.note(operation.id, THROTTLE_NOTE);
    const wait: ThrottleWait | undefined = note === undefined ? undefined : JSON.parse(note);
    if (wait?.attempt === attempt) this.#awaitCall(wait, begin);
    else operation.run.track(this.#ask(attempt, begin));
  }

  /** A step whose start is stored first begins only after that write, however long it took. */
  beforeWork(): Promise<void> | undefined {
    return this.#permit?.begin?.();
  }

  succeeded(result: unknown): void {
    const { run, id, label } = this.operation;
    try {
      const actual = this.operation.asCaller(() => this.throttle.actualWeight?.(result));
      if (actual === undefined || actual === this.#demand.weight) return;
      checkWeight(actual, 'The actual weight');
      if (this.#permit) run.track(this.#permit.correct(actual));
    } catch (error) {
      // The work is done, so this must not have it repeated.
      run.host.log(
        'warn',
        { operationId: id, err: error },
        `The actualWeight of ${label} failed. Its estimate stands.`,
      );
    }
  }

  failed(thrown: unknown): void {
    const { retryAfterMs = 0 } = marksOn(thrown);
    if (this.#permit && retryAfterMs > 0) this.operation.run.track(this.#permit.close(retryAfterMs));
  }

  async #ask(attempt: number, begin: () => void, ticket?: string): Promise<void> {
    const { operation } = this;
    const { id, run } = operation;
    const isWanted = (): boolean => operation.runnable && !run.recorder.closed;
    this.#permit = undefined;
    try {
      await Promise.race([this.#weigh(), this.#released()]);
    } catch (error) {
      return operation.finish(failure(error));
    }
    if (!isWanted()) return;
    if (this.#demand.weight === 0 && !run.draining) return begin();
    const answer = await run.host.throttles.ask(this.#demand, id, ticket);
    if (!answer) return;
    if ('ticket' in answer) {
      if (!isWanted()) return;
      const wait: ThrottleWait = { name: this.throttle.name, attempt, ticket: answer.ticket };
      const value = JSON.stringify(wait);
      run.recorder.append([{ kind: 'note', id, at: run.clock.now(), key: THROTTLE_NOTE, value }], NONE, 'now');
      return this.#awaitCall(wait, begin);
    }
    this.#permit = answer;
    if (isWanted() && !run.draining) return begin();
    run.attemptsHeldBack ||= isWanted();
    await answer.correct(0);
  }

  async #weigh(): Promise<void> {
    const { operation } = this;
    const { name, limit, weight: given = 1 } = this.throttle;
    const weight = typeof given === 'function' ? await operation.asCaller(given) : given;
    checkWeight(weight, `The weight of ${operation.label}`);
    this.#demand = { ...this.#demand, weight };
    if (weight <= limit) return;
    const problem = `weighs ${weight}, and can never fit in the throttle "${name}", whose limit is ${limit}`;
    const message = `${capitalise(operation.label)} ${problem}. Raise the limit, or make the step smaller.`;
    throw new TaskError(message, { code: 'LIMIT_EXCEEDED' });
  }

  /** So that a weight which never comes cannot keep a cancelled task from ending. */
  #released(): Promise<void> {
    const { operation } = this;
    const { onRelease } = operation;
    return (this.#release ??= new Promise((resolve) => {
      const release: Operation['onRelease'] = (reason) => {
        onRelease?.(reason);
        resolve();
      };
      operation.onRelease = release;
    }));
  }

  #awaitCall({ attempt, ticket }: ThrottleWait, begin: () => void): void {
    const { operation } = this;
    const owner = {
      id: callAddress(operation.id, ticket),
      get runnable(): boolean {
        return operation.runnable;
      },
    };
    operation.run.inbox.awaitReply(owner, () => operation.run.track(this.#ask(attempt, begin, ticket)));
  }
}

import { callAddress, THROTTLE_NOTE, type ThrottleDemand, type ThrottleWait } from '../../core/flow/throttle.js';
import { hashOf } from '../../core/ids.js';
import { TaskError } from '../api/errors.js';
import { marksOn } from '../api/step-state.js';
import type { Throttle } from '../api/throttle.js';
import type { ThrottlePermit } from '../replay/host.js';
import { failure, type Operation } from '../replay/operation.js';
import { NONE } from '../replay/recorder.js';
import { capitalise } from '../serdes/codec.js';

/**
 * Stands before each attempt of a throttled step. A step that must wait records its ticket and is called by an input,
 * so its task parks as for any other. A permit is never recorded: after a crash the step asks again.
 */
export class ThrottleGate {
  readonly #demand: ThrottleDemand;
  #permit: ThrottlePermit | undefined;

  constructor(
    private readonly operation: Operation,
    private readonly throttle: Throttle,
    perMs: number,
  ) {
    const { name, key, limit, weight = 1 } = throttle;
    const id = hashOf('throttle', name, String(perMs), ...(key === undefined ? [] : [String(key)]));
    this.#demand = { id, limit, perMs, weight };
  }

  /** Calls `begin` once the attempt may. The step's start must be recorded already. */
  pass(attempt: number, begin: () => void): void {
    const { operation } = this;
    const { limit, weight } = this.#demand;
    if (weight > limit) {
      const problem = `weighs ${weight}, and can never fit in the throttle "${this.throttle.name}", whose limit is ${limit}`;
      const message = `${capitalise(operation.label)} ${problem}. Raise the limit, or split the step.`;
      return operation.finish(failure(new TaskError(message, { code: 'LIMIT_EXCEEDED' })));
    }
    const note = operation.run.history.note(operation.id, THROTTLE_NOTE);
    const wait: ThrottleWait | undefined = note === undefined ? undefined : JSON.parse(note);
    if (wait?.attempt === attempt) this.#awaitCall(wait, begin);
    else this.#ask(attempt, begin);
  }

  succeeded(result: unknown): void {
    const { run, id, label } = this.operation;
    try {
      const actual = this.throttle.actualWeight?.(result);
      if (actual === undefined || actual === this.#demand.weight) return;
      if (!Number.isFinite(actual) || actual < 0) throw new TypeError(`${actual} is not a number of 0 or more.`);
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

  #ask(attempt: number, begin: () => void, ticket?: string): void {
    const { operation } = this;
    const { id, run } = operation;
    const answered = run.host.throttles.ask(this.#demand, id, ticket).then(async (answer) => {
      if (!answer) return;
      const wanted = operation.runnable && !run.recorder.closed;
      if ('ticket' in answer) {
        if (!wanted) return;
        const wait: ThrottleWait = { name: this.throttle.name, attempt, ticket: answer.ticket };
        const value = JSON.stringify(wait);
        run.recorder.append([{ kind: 'note', id, at: run.clock.now(), key: THROTTLE_NOTE, value }], NONE, 'now');
        return this.#awaitCall(wait, begin);
      }
      this.#permit = answer;
      if (wanted && !run.draining) return begin();
      run.attemptsHeldBack ||= wanted;
      await answer.correct(0);
    });
    run.track(answered);
  }

  #awaitCall({ attempt, ticket }: ThrottleWait, begin: () => void): void {
    const { operation } = this;
    const owner = {
      id: callAddress(operation.id, ticket),
      get runnable(): boolean {
        return operation.runnable;
      },
    };
    operation.run.inbox.awaitReply(owner, () => this.#ask(attempt, begin, ticket));
  }
}

import type { StepContext } from './operation-config.js';

// For flows and executors, which may be loaded from another copy of the package than the runtime.

/** A step option: output stays when an attempt fails, because the next attempt carries on from it. */
export const keepOutput: unique symbol = Symbol.for('taskreel.keepOutput');
export const stepState: unique symbol = Symbol.for('taskreel.stepState');
/** A method of a step: once it has resolved, a failure or a crash ends the step, and its output stays. */
export const lastAttempt: unique symbol = Symbol.for('taskreel.lastAttempt');

const FAILURE: unique symbol = Symbol.for('taskreel.failure');
const RETRY_AFTER_MS: unique symbol = Symbol.for('taskreel.retryAfterMs');

interface ErrorMarks {
  /** What the step fails with in place of the error, whose own words are only for operators. */
  [FAILURE]?: { code: string; message: string; retryable: boolean };
  /** No attempt starts sooner, whatever the retry strategy says. */
  [RETRY_AFTER_MS]?: number;
}

/** What `taskreel/ai`, which cannot import the engine, has marked a model's error with. */
export function marksOn(thrown: unknown): { failure?: ErrorMarks[typeof FAILURE]; retryAfterMs?: number } {
  const marks: ErrorMarks = thrown instanceof Error ? (thrown as ErrorMarks) : {};
  return { failure: marks[FAILURE], retryAfterMs: marks[RETRY_AFTER_MS] };
}

/** Undefined deletes a key. */
export type StateChanges = ReadonlyMap<string, string | undefined>;

/** Text that a step keeps across its attempts and across takeovers. */
export interface StepState {
  readonly saved: ReadonlyMap<string, string>;
  /** Resolves once the changes are durable, all or none. */
  save(changes: StateChanges): Promise<void>;
  /** Commits the changes together with what `emit` writes and reports. Resolves when the buffer has room. */
  saveWith(changes: StateChanges, emit: () => void): Promise<void>;
  /** As `step.write`, to an output that `withdraw` can take back without the step's others. */
  writeInGroup(group: string, name: string, value: unknown): Promise<void>;
  /** Withdraws what any attempt wrote in a group or, with none, all of the step's output. */
  withdraw(group?: string): void;
}

export function stateOf(step: StepContext): StepState {
  return (step as StepContext & { [stepState]: StepState })[stepState];
}

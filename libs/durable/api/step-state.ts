import type { StepContext } from './operation-config.js';

// For flows and executors, which may be loaded from another copy of the package than the runtime.

/** A step option: output stays when an attempt fails, because the next attempt carries on from it. */
export const keepOutput: unique symbol = Symbol.for('taskreel.keepOutput');
export const stepState: unique symbol = Symbol.for('taskreel.stepState');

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

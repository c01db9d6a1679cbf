import type { EventPayload } from '../../protocol/events.js';
import { lastSettlement, type OperationRecord } from './operation-record.js';
import { toTestError, type TestResultError } from './test-error.js';

/** A child context's outcome, from `getContextDetails`. */
export interface ContextDetails<Result = unknown> {
  readonly result: Result | undefined;
  readonly error: TestResultError | undefined;
}

/** A child task's outcome, from `getChainedInvokeDetails`. */
export type ChainedInvokeDetails<Result = unknown> = ContextDetails<Result>;

/** A step's outcome and attempts, from `getStepDetails`. */
export interface StepDetails<Result = unknown> extends ContextDetails<Result> {
  /** How many attempts have ended. */
  readonly attempt: number | undefined;
  readonly nextAttemptTimestamp: Date | undefined;
}

/** A callback's id and outcome, from `getCallbackDetails`. */
export interface CallbackDetails<Result = unknown> extends ContextDetails<Result> {
  readonly callbackId: string;
}

/** A wait's length and end, from `getWaitDetails`. */
export interface WaitResultDetails {
  readonly waitSeconds?: number;
  readonly scheduledEndTimestamp?: Date;
}

/** The question as a client receives it. */
export type SuspensionDetails = EventPayload<'TASK_SUSPENDED'>;

export function settlementOf<Result>(record: OperationRecord): ContextDetails<Result> {
  const { value, error } = lastSettlement(record) ?? {};
  return { result: parseResult(value) as Result | undefined, error: error && toTestError(error) };
}

/** A callback's result, or one that a custom serdes wrote, need not be JSON. */
function parseResult(value: string | undefined): unknown {
  try {
    return value === undefined ? undefined : JSON.parse(value);
  } catch {
    return value;
  }
}

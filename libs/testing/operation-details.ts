import type { EventPayload } from '../../protocol/events.js';
import { lastSettlement, type OperationRecord } from './operation-record.js';
import { toTestError, type TestResultError } from './test-error.js';

export interface ContextDetails<Result = unknown> {
  readonly result: Result | undefined;
  readonly error: TestResultError | undefined;
}

export type ChainedInvokeDetails<Result = unknown> = ContextDetails<Result>;

export interface StepDetails<Result = unknown> extends ContextDetails<Result> {
  /** How many attempts have ended. */
  readonly attempt: number | undefined;
  readonly nextAttemptTimestamp: Date | undefined;
}

export interface CallbackDetails<Result = unknown> extends ContextDetails<Result> {
  readonly callbackId: string;
}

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

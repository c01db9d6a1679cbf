// Temporal's workflow sandbox loads this file.
import { ApplicationFailure, CancelledFailure, TerminatedFailure, TimeoutFailure } from '@temporalio/common';
import { errorOfRecord, FlowError, recordOfError, type FlowErrorRecord } from '../../flows/flow-error.js';

/** `retry` says what Temporal does next, which for an activity depends on more than the error. */
export function toTemporalFailure(
  error: FlowError,
  retry: { nonRetryable: boolean; nextRetryDelay?: number },
): ApplicationFailure {
  const details = [{ flowError: recordOfError(error) }];
  const failure = ApplicationFailure.create({ message: error.message, type: error.errorType, details, ...retry });
  return Object.assign(failure, { stack: error.stack });
}

/** Finds the reason under Temporal's wrappers, such as "Workflow execution failed" and "Activity task failed". */
export function fromTemporalFailure(failure: Error): FlowError {
  let cause = failure;
  while (!(cause instanceof ApplicationFailure) && cause.cause instanceof Error) cause = cause.cause;
  if (cause instanceof ApplicationFailure) {
    const record: FlowErrorRecord | undefined = Object(cause.details?.[0]).flowError;
    if (record) return errorOfRecord(record, failure);
    const errorType = cause.type && cause.type !== 'Error' ? cause.type : undefined;
    return new FlowError(cause.message, { errorType, nonRetryable: cause.nonRetryable === true, cause: failure });
  }
  if (cause instanceof TimeoutFailure) return new FlowError(cause.message, { errorType: 'TIMEOUT', cause: failure });
  const errorType =
    cause instanceof CancelledFailure ? 'CANCELLED' : cause instanceof TerminatedFailure ? 'TERMINATED' : undefined;
  return new FlowError(cause.message, { errorType, nonRetryable: errorType !== undefined, cause: failure });
}

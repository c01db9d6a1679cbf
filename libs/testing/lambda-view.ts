import type { Checkpoint } from '../core/checkpoint.js';
import type { ErrorObject } from '../durable/api/errors.js';
import type { HistoryDetails, HistoryLine } from './history-event.js';
import type { MemoryTask } from './memory-task.js';
import type { Operation, OperationRecord, ShownCheckpoint } from './operation-record.js';

/** Shows the run of a handler made by `withDurableExecution` as AWS's runner would, since its tests were written there. */
export class LambdaView {
  /** By operation. The log fills in a missing type and message, and AWS does not. */
  readonly sentFailures = new Map<string, ErrorObject>();
  readonly #task: MemoryTask;

  constructor(task: MemoryTask) {
    this.#task = task;
  }

  /** Undefined for a checkpoint that AWS would not have written. */
  show(checkpoint: Checkpoint, record: OperationRecord | undefined): ShownCheckpoint | undefined {
    if (checkpoint.kind !== 'finish' && checkpoint.kind !== 'retry') return checkpoint;
    const { id, error } = checkpoint;
    const status = checkpoint.kind === 'finish' && checkpoint.status;
    if (!error) return status === 'CANCELLED' && !this.#task.log.state.cancel ? undefined : checkpoint;
    // AWS's runner keeps the stack of an ordinary function that was invoked.
    const child = this.#task.children.get(id);
    if (child && !child.start.isFromLambda) return checkpoint;
    const sent = this.sentFailures.get(id);
    if (sent && status === 'FAILED') {
      return { ...checkpoint, error: { ...error, name: sent.ErrorType, message: sent.ErrorMessage } };
    }
    const isUntyped = status === 'TIMED_OUT' && record?.start.type === 'CALLBACK';
    return { ...checkpoint, error: { ...error, name: isUntyped ? undefined : error.name, stack: undefined } };
  }

  /** AWS's runner has no details until an attempt or invocation has ended, and no end time for a wait or invocation. */
  dataOf(operation: Operation): Operation {
    const { Type, Status, StepDetails } = operation;
    const data = { ...operation };
    if (Type === 'WAIT' || Type === 'CHAINED_INVOKE') delete data.EndTimestamp;
    if (Status === 'STARTED') delete data.ChainedInvokeDetails;
    if (Status === 'STARTED' && StepDetails?.Attempt === undefined) delete data.StepDetails;
    return data;
  }

  /** AWS's runner leaves some details empty, and numbers an attempt before it has counted it. */
  detailsOf({ EventType, details }: HistoryLine): HistoryDetails {
    const { RetryDetails, CallbackId = '', Result } = details;
    if (RetryDetails) {
      const before = (RetryDetails.CurrentAttempt ?? 1) - 1;
      const CurrentAttempt = before || (EventType === 'StepFailed' ? 1 : undefined);
      return { ...details, RetryDetails: { ...RetryDetails, CurrentAttempt } };
    }
    switch (EventType) {
      case 'CallbackStarted': {
        const ms = this.#task.suspensions.request(CallbackId)?.heartbeatTimeoutMs;
        return { ...details, HeartbeatTimeout: ms && ms / 1000, Input: {} };
      }
      case 'ChainedInvokeStarted':
        return { FunctionName: '', Input: { Payload: '' }, DurableExecutionArn: '' };
      case 'ExecutionSucceeded':
        return Result?.Payload === undefined ? {} : details;
      default:
        return details;
    }
  }
}

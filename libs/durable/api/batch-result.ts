import { DurableOperationError, keepNames, type ChildContextError } from './errors.js';

/** Why a batch ended. */
export type CompletionReason =
  | 'ALL_COMPLETED'
  | 'MIN_SUCCESSFUL_REACHED'
  | 'FAILURE_TOLERANCE_EXCEEDED'
  | 'CUSTOM_COMPLETION_SUCCEEDED'
  | 'CUSTOM_COMPLETION_FAILED';

/** From `throwIfError`, when `shouldComplete` ended the batch as failed and no item has an error to throw. */
export class BatchCompletionError extends DurableOperationError {
  readonly errorType = 'BatchCompletionError';

  constructor(
    readonly completionReason: CompletionReason,
    message?: string,
    cause?: Error,
    errorData?: string,
  ) {
    super(message || `shouldComplete ended the batch as failed (${completionReason})`, cause, errorData);
  }
}

keepNames({ BatchCompletionError });

/** How an item stood when its batch ended. One that is `STARTED` was abandoned. */
export enum BatchItemStatus {
  SUCCEEDED = 'SUCCEEDED',
  FAILED = 'FAILED',
  /** Under way when the batch ended, and abandoned. */
  STARTED = 'STARTED',
}

/** One item of a map, or one branch of a parallel, with its result or error. */
export interface BatchItem<Result> {
  result?: Result;
  error?: ChildContextError;
  index: number;
  status: BatchItemStatus;
}

/** What `map` and `parallel` give. Items that never started are not in it. */
export class BatchResult<Result> {
  constructor(
    readonly all: BatchItem<Result>[],
    readonly completionReason: CompletionReason,
  ) {}

  get status(): BatchItemStatus.SUCCEEDED | BatchItemStatus.FAILED {
    const reason = this.completionReason;
    const failed = reason.startsWith('CUSTOM') ? reason === 'CUSTOM_COMPLETION_FAILED' : this.hasFailure;
    return failed ? BatchItemStatus.FAILED : BatchItemStatus.SUCCEEDED;
  }

  get hasFailure(): boolean {
    return this.failureCount > 0;
  }

  get successCount(): number {
    return this.all.filter((item) => item.status === BatchItemStatus.SUCCEEDED).length;
  }

  get failureCount(): number {
    return this.failed().length;
  }

  get startedCount(): number {
    return this.started().length;
  }

  get totalCount(): number {
    return this.all.length;
  }

  /** Leaves out items that returned undefined. */
  succeeded(): (BatchItem<Result> & { result: Result })[] {
    return this.all.filter(
      (item): item is BatchItem<Result> & { result: Result } =>
        item.status === BatchItemStatus.SUCCEEDED && item.result !== undefined,
    );
  }

  failed(): (BatchItem<Result> & { error: ChildContextError })[] {
    return this.all.filter(
      (item): item is BatchItem<Result> & { error: ChildContextError } => item.status === BatchItemStatus.FAILED,
    );
  }

  started(): (BatchItem<Result> & { status: BatchItemStatus.STARTED })[] {
    return this.all.filter(
      (item): item is BatchItem<Result> & { status: BatchItemStatus.STARTED } =>
        item.status === BatchItemStatus.STARTED,
    );
  }

  getResults(): Result[] {
    return this.succeeded().map((item) => item.result);
  }

  getErrors(): ChildContextError[] {
    return this.failed().map((item) => item.error);
  }

  throwIfError(): void {
    const [first] = this.getErrors();
    if (first) throw first;
    if (this.status === BatchItemStatus.FAILED) throw new BatchCompletionError(this.completionReason);
  }
}

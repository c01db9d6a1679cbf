/** The status of a task in a test, under Lambda's names. A cancelled one is `STOPPED`. */
export const ExecutionStatus = {
  RUNNING: 'RUNNING',
  SUCCEEDED: 'SUCCEEDED',
  FAILED: 'FAILED',
  TIMED_OUT: 'TIMED_OUT',
  /** Cancelled. */
  STOPPED: 'STOPPED',
  // Lambda has these three, and no run here reports them.
  PAUSING: 'PAUSING',
  PAUSED: 'PAUSED',
  DELETING: 'DELETING',
} as const;
export type ExecutionStatus = keyof typeof ExecutionStatus;

/** The status of an operation in a test. */
export const OperationStatus = {
  STARTED: 'STARTED',
  /** Between two attempts. */
  PENDING: 'PENDING',
  READY: 'READY',
  SUCCEEDED: 'SUCCEEDED',
  FAILED: 'FAILED',
  TIMED_OUT: 'TIMED_OUT',
  CANCELLED: 'CANCELLED',
  STOPPED: 'STOPPED',
} as const;
export type OperationStatus = keyof typeof OperationStatus;

/** The kind of an operation in a test. A question is a `SUSPENSION`, and a child task a `CHAINED_INVOKE`. */
export const OperationType = {
  EXECUTION: 'EXECUTION',
  STEP: 'STEP',
  WAIT: 'WAIT',
  CONTEXT: 'CONTEXT',
  CALLBACK: 'CALLBACK',
  CHAINED_INVOKE: 'CHAINED_INVOKE',
  SUSPENSION: 'SUSPENSION',
  SIGNAL: 'SIGNAL',
} as const;
export type OperationType = keyof typeof OperationType;

/** What `waitForData` can wait for. */
export const WaitingOperationStatus = {
  STARTED: 'STARTED',
  /** For `waitForCallback`, its submitter has ended. For any other operation, the same as `COMPLETED`. */
  SUBMITTED: 'SUBMITTED',
  COMPLETED: 'COMPLETED',
} as const;
export type WaitingOperationStatus = keyof typeof WaitingOperationStatus;

export type RefusalCode =
  | 'UNKNOWN_TASK_TYPE'
  | 'IDEMPOTENCY_CONFLICT'
  | 'INVALID_KEY'
  | 'INVALID_CURSOR'
  | 'TOO_MANY_UNFINISHED'
  | 'TOO_MANY_SIGNALS'
  | 'SUSPENSION_NOT_FOUND'
  | 'ACTION_NOT_ALLOWED'
  | 'TASK_ENDED'
  | 'NOT_RETRYABLE'
  | 'UNKNOWN_STEP'
  | 'UNKNOWN_VERSION';

/** The request was understood and nothing was changed. The message is safe to show to the caller. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';

  constructor(
    readonly code: RefusalCode,
    message: string,
  ) {
    super(message);
  }
}

/** Stored data that this release cannot read. Trying again does not help. */
export class FormatError extends Error {
  override readonly name = 'FormatError';
}

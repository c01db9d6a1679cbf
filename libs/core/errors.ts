import type { ErrorCode } from '../../protocol/errors.js';

/** Each reason to refuse, with the code that a caller of the API sees for it. */
const REFUSALS = {
  UNKNOWN_TASK_TYPE: 'INVALID_REQUEST',
  UNKNOWN_STEP: 'INVALID_REQUEST',
  UNKNOWN_VERSION: 'INVALID_REQUEST',
  TOO_MANY_TASKS: 'INVALID_REQUEST',
  INVALID_CURSOR: 'INVALID_REQUEST',
  INVALID_KEY: 'INVALID_REQUEST',
  SUSPENSION_NOT_FOUND: 'TASK_NOT_FOUND',
  IDEMPOTENCY_CONFLICT: 'IDEMPOTENCY_CONFLICT',
  ACTION_NOT_ALLOWED: 'ACTION_NOT_ALLOWED',
  OPERATOR_ONLY: 'FORBIDDEN',
  TASK_CONFLICT: 'TASK_CONFLICT',
  TASK_ENDED: 'INVALID_TASK_STATE',
  NOT_RETRYABLE: 'INVALID_TASK_STATE',
  INVALID_MESSAGE: 'REQUEST_VALIDATION_ERROR',
  CONVERSATION_FULL: 'INVALID_TASK_STATE',
  // Waiting does not help, so it is not a 429.
  TOO_MANY_SIGNALS: 'INVALID_TASK_STATE',
  TOO_MANY_SCHEDULES: 'TOO_MANY_SCHEDULES',
  INVALID_INPUT: 'REQUEST_VALIDATION_ERROR',
  NO_ROOM: 'STORAGE_FULL',
  TOO_MANY_UNFINISHED: 'RATE_LIMITED',
} satisfies Record<string, ErrorCode>;

export type RefusalCode = keyof typeof REFUSALS;

/** The request was understood and nothing was changed. The message is safe to show to the caller. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';

  constructor(
    readonly code: RefusalCode,
    message: string,
  ) {
    super(message);
  }

  get publicCode(): ErrorCode {
    return REFUSALS[this.code];
  }
}

/** Stored data that this release cannot read. Trying again does not help. */
export class FormatError extends Error {
  override readonly name = 'FormatError';
}

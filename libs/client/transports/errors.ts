import type { TaskError } from './wire.js';

interface ErrorFacts {
  status?: number;
  details?: Record<string, unknown>;
  retryAfterMs?: number;
  cause?: unknown;
}

/**
 * A request was refused or could not be made. `code` is the gateway's, or one of the client's own: `NETWORK_ERROR`,
 * `TIMEOUT`, or `UNEXPECTED_RESPONSE` when something other than a gateway answered.
 */
export class TaskreelError extends Error {
  override readonly name = 'TaskreelError';
  readonly code: string;
  readonly status: number | undefined;
  readonly details: Record<string, unknown>;
  readonly retryAfterMs: number | undefined;

  constructor(code: string, message: string, { status, details = {}, retryAfterMs, cause }: ErrorFacts = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = status;
    this.details = details;
    this.retryAfterMs = retryAfterMs;
  }
}

/** The task itself failed, or was cancelled (`code` is then `TASK_CANCELLED`). */
export class TaskFailedError extends Error {
  override readonly name = 'TaskFailedError';
  readonly taskId: string;
  readonly code: string;
  readonly retryable: boolean;

  constructor(taskId: string, { code, message, retryable }: TaskError) {
    super(message);
    this.taskId = taskId;
    this.code = code;
    this.retryable = retryable;
  }
}

export function toTaskreelError(cause: unknown): TaskreelError {
  if (cause instanceof TaskreelError) return cause;
  // Node's fetch says only "fetch failed", and keeps the reason one level down.
  const root = cause instanceof Error && cause.cause instanceof Error && cause.cause.message ? cause.cause : cause;
  const reason = root instanceof Error ? root.message : String(root);
  return new TaskreelError('NETWORK_ERROR', `Could not reach the gateway: ${reason}`, { cause });
}

/** Asking again in the same way would get the same answer. */
export function isRefusal({ status = 0 }: TaskreelError): boolean {
  return status >= 400 && status < 500 && ![408, 425, 429].includes(status);
}

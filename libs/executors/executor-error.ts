/**
 * A fault in reaching or reading an executor, as opposed to a `failed` update, which is the work's own outcome.
 * Any other error that an executor throws counts as retryable.
 */
export class ExecutorError extends Error {
  override readonly name = 'ExecutorError';
  /** The code of `TASK_FAILED` if this fault ends the task. */
  readonly code: string;
  readonly retryable: boolean;
  /** The least time to wait before the next attempt. */
  readonly retryAfterMs: number | undefined;

  constructor(message: string, options: { code?: string; retryable: boolean; retryAfterMs?: number; cause?: unknown }) {
    super(message, { cause: options.cause });
    this.code = options.code ?? 'EXECUTOR_UNAVAILABLE';
    this.retryable = options.retryable;
    this.retryAfterMs = options.retryAfterMs;
  }
}

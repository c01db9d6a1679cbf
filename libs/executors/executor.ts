import type { TaskInfo } from '../durable/api/durable-context.js';
import type { ExecutorUpdate } from './update.js';

/** The task that an executor is given, with its input. */
export interface ExecutorTask extends TaskInfo {
  input: unknown;
}

/** One attempt to hand a task to an executor. */
export interface Submission {
  /** Counts from 1. A later attempt follows a broken connection or the death of a worker. */
  attempt: number;
  /** The same on every attempt. */
  idempotencyKey: string;
  /** How many updates clients already have, which must not be yielded again. Always 0 unless `resumable`. */
  offset: number;
  /** Stop reading and release the connection. Resumable work goes on: another worker may be about to attach. */
  signal: AbortSignal;
}

/** Whether an executor can take work, and why not. */
export interface ExecutorHealth {
  healthy: boolean;
  detail?: string;
}

/** Work that runs elsewhere, while Taskreel keeps the events, the cursors and the ownership. */
export interface TaskExecutor {
  /**
   * True if the work outlives the worker that submitted it: submitting a task again attaches to the same work, whose
   * updates keep their order. Otherwise each attempt starts afresh, and the output of the last one is withdrawn.
   */
  readonly resumable: boolean;

  /** Starts the work and yields its updates, ending with `completed`, `failed` or `cancelled`. */
  submit(task: ExecutorTask, submission: Submission): AsyncIterable<ExecutorUpdate>;

  /** The task was cancelled, timed out or given up on. Idempotent; the work may have ended, or never started. */
  requestCancellation(task: ExecutorTask, reason: string): Promise<void>;

  /** Never rejects. */
  checkHealth(): Promise<ExecutorHealth>;
}

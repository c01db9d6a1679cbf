import { FlowError } from './flow-error.js';
import type { StepExecutionMetadata, StepHistoryEntry } from './step.js';

const MAX_HISTORY = 1000;

/** A step's status and history. It goes from pending to executing, then to completed or failed; the last word holds. */
export class StepLifecycle {
  metadata: StepExecutionMetadata = { status: 'pending' };
  readonly history: StepHistoryEntry[] = [];
  /** Set while the status is `failed`. */
  failure: FlowError | undefined;

  record(type: StepHistoryEntry['type'], details?: Record<string, unknown>): void {
    if (this.history.push({ type, timestamp: new Date(), details }) > MAX_HISTORY) this.history.shift();
  }

  start(attempt: number): void {
    this.metadata = { status: 'executing', startedAt: new Date() };
    this.failure = undefined;
    this.record('start', { attempt });
  }

  complete(details?: Record<string, unknown>): void {
    this.#end(undefined);
    this.record('complete', details);
  }

  fail(reason: string, details?: Record<string, unknown>): void {
    this.#end(new FlowError(reason, { context: details }));
    this.record('fail', { ...details, reason });
  }

  #end(failure: FlowError | undefined): void {
    const completedAt = new Date();
    const { startedAt = completedAt } = this.metadata;
    this.metadata = { status: failure ? 'failed' : 'completed', startedAt, completedAt, succeeded: !failure };
    this.failure = failure;
  }
}

import { setTimeout } from 'node:timers/promises';
import { checkCount, checkOptions } from '../durable/api/argument.js';
import { durationToMs, type Duration } from '../durable/api/duration.js';
import type { ExecutorHealth, ExecutorTask, Submission, TaskExecutor } from '../executors/executor.js';
import type { ExecutorUpdate } from '../executors/update.js';

/** What a deterministic executor reports, how fast, and where it fails. */
export interface DeterministicExecutorOptions {
  /** How many progress updates come before the end. Default: 2. */
  progressTicks?: number;
  /** Fails the task after this many progress updates. */
  failAfterProgress?: number;
  /** The pause before each update. Default: 1 millisecond. */
  stepDelay?: Duration;
  /** Replaces the pause, so that a test can release each update itself. */
  sleep?: (delayMs: number, signal: AbortSignal) => Promise<void>;
  /** Replaces the progress updates and the ending. It must give the same updates each time for one task. */
  script?: (task: ExecutorTask, signal: AbortSignal) => Iterable<ExecutorUpdate> | AsyncIterable<ExecutorUpdate>;
}

/** Sends the same updates for a task every time and does no work: a back end for testing clients against. */
export class DeterministicExecutor implements TaskExecutor {
  readonly resumable = true;

  readonly #options: DeterministicExecutorOptions;
  readonly #delayMs: number;
  readonly #running = new Set<{ taskId: string; cancellation?: string }>();

  constructor(options: DeterministicExecutorOptions = {}) {
    checkOptions(options, 'DeterministicExecutor', [
      'progressTicks',
      'failAfterProgress',
      'stepDelay',
      'sleep',
      'script',
    ]);
    checkCount(options.progressTicks, 'progressTicks', 0);
    checkCount(options.failAfterProgress, 'failAfterProgress', 0);
    this.#options = options;
    this.#delayMs = durationToMs(options.stepDelay ?? { milliseconds: 1 }, 'stepDelay');
  }

  async *submit(task: ExecutorTask, { offset, signal }: Submission): AsyncGenerator<ExecutorUpdate> {
    const { script, sleep = (delayMs) => setTimeout(delayMs, undefined, { signal }) } = this.#options;
    const run: { taskId: string; cancellation?: string } = { taskId: task.id };
    this.#running.add(run);
    try {
      let index = 0;
      for await (const update of script?.(task, signal) ?? this.#ticks(task)) {
        if (index++ < offset) continue;
        await sleep(this.#delayMs, signal);
        if (run.cancellation !== undefined) return yield { kind: 'cancelled', reason: run.cancellation };
        yield update;
      }
    } finally {
      this.#running.delete(run);
    }
  }

  async requestCancellation(task: ExecutorTask, reason: string): Promise<void> {
    for (const run of this.#running) if (run.taskId === task.id) run.cancellation ??= reason;
  }

  async checkHealth(): Promise<ExecutorHealth> {
    return { healthy: true };
  }

  *#ticks(task: ExecutorTask): Generator<ExecutorUpdate> {
    const { progressTicks = 2, failAfterProgress = Infinity } = this.#options;
    for (let tick = 1; tick <= Math.min(progressTicks, failAfterProgress); tick++) {
      yield { kind: 'progress', progress: Math.round((100 * tick) / progressTicks), stage: `tick-${tick}` };
    }
    yield failAfterProgress <= progressTicks
      ? { kind: 'failed', code: 'SIMULATED_FAILURE', message: `Failed after ${failAfterProgress} progress updates.` }
      : { kind: 'completed', result: { input: task.input } };
  }
}

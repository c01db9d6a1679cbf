import { borrowedMessage, TaskError } from '../durable/api/errors.js';
import type { StepContext } from '../durable/api/operation-config.js';
import { stateOf } from '../durable/api/step-state.js';
import { ExecutorError } from './executor-error.js';
import type { ExecutorTask, TaskExecutor } from './executor.js';
import { isFinalUpdate, parseUpdate, type ExecutorUpdate, type FinalUpdate } from './update.js';

const OFFSET = 'offset';
const FAULTS = 'faults';
/** An attempt that lasted this long was working, however quiet the work was. */
const STEADY_MS = 60_000;

/** An attempt that ended without a final update. */
export class RelayError extends TaskError {
  readonly retryAfterMs: number;
  readonly [borrowedMessage]: boolean;

  constructor(
    cause: unknown,
    /** How many attempts in a row have come to nothing, this one included. */
    readonly faults: number,
  ) {
    const known = cause instanceof ExecutorError || cause instanceof TaskError ? cause : undefined;
    const message = cause instanceof Error ? cause.message : String(cause);
    super(message, { code: known?.code ?? 'EXECUTOR_UNAVAILABLE', retryable: known?.retryable ?? true, cause });
    this[borrowedMessage] = !(cause instanceof TaskError);
    this.retryAfterMs = (known instanceof ExecutorError && known.retryAfterMs) || 0;
  }
}

/**
 * One attempt: passes the executor's updates to the task's clients, up to the final one. For resumable work each
 * update is committed together with its offset, so the next attempt, on any worker, starts with exactly the next.
 */
export async function relay(executor: TaskExecutor, task: ExecutorTask, step: StepContext): Promise<FinalUpdate> {
  const { attempt, idempotencyKey, signal } = step;
  const state = stateOf(step);
  const firstOffset = Number(state.saved.get(OFFSET) ?? 0);
  const startedAt = performance.now();
  let offset = firstOffset;
  try {
    for await (const value of executor.submit(task, { attempt, idempotencyKey, offset, signal })) {
      signal.throwIfAborted();
      const update = parseUpdate(value);
      if (isFinalUpdate(update)) return update;
      if (!executor.resumable) await publish(update, step);
      else await state.saveWith(new Map([[OFFSET, String(++offset)]]), () => void publish(update, step));
    }
    throw new ExecutorError('The executor stopped without a completed, failed or cancelled update.', {
      code: 'EXECUTOR_PROTOCOL_ERROR',
      retryable: true,
    });
  } catch (error) {
    signal.throwIfAborted();
    step.logger.warn('An attempt on the executor failed.', error);
    if (!executor.resumable) throw new RelayError(error, attempt);
    // Work may run for weeks, so neither deploys nor faults that were long ago overcome count against it.
    const wasWorking = offset > firstOffset || performance.now() - startedAt > STEADY_MS;
    const faults = wasWorking ? 1 : Number(state.saved.get(FAULTS) ?? 0) + 1;
    await state.save(new Map([[FAULTS, String(faults)]]));
    throw new RelayError(error, faults);
  }
}

/** Throws before it returns, so that the offset of a refused update is never saved. */
function publish(update: Exclude<ExecutorUpdate, FinalUpdate>, step: StepContext): Promise<void> | void {
  try {
    switch (update.kind) {
      case 'progress':
        return step.progress(update.progress, { stage: update.stage, message: update.message });
      case 'message':
        return step.message(update.message, update.level);
      case 'output': {
        const { group, name = 'output', text, data } = update;
        if (group === undefined) return step.write(text ?? data, { name });
        return stateOf(step).writeInGroup(group, name, text ?? data);
      }
      case 'reset':
        return stateOf(step).withdraw(update.group);
    }
  } catch (cause) {
    // The update passed a limit, and would again. Going on without it would lose it in silence.
    throw new ExecutorError((cause as Error).message, { code: 'EXECUTOR_PROTOCOL_ERROR', retryable: false, cause });
  }
}

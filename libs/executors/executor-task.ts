import { setTimeout as sleep } from 'node:timers/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkCount, checkFunction } from '../durable/api/argument.js';
import type { DurableContext } from '../durable/api/durable-context.js';
import { withOrigin } from '../durable/api/error-origin.js';
import { borrowedMessage, StepInterruptedError, TaskCancelledError, TaskError } from '../durable/api/errors.js';
import type { RetryDecision } from '../durable/api/retry-strategy.js';
import { keepOutput } from '../durable/api/step-state.js';
import { defineTask, type TaskDefinition, type TaskOptions } from '../durable/api/task-definition.js';
import type { ExecutorTask, TaskExecutor } from './executor.js';
import { relay, RelayError } from './relay.js';
import type { FinalUpdate } from './update.js';

const MAX_BACK_OFF_MS = 60_000;
const MAX_RETRY_AFTER_MS = 3_600_000;
const CANCELLATION_PAUSES_MS = [0, 500, 2000];

/** A task's options, and the executor that does its work. */
export interface ExecutorTaskOptions<Input = unknown, Type extends string = string> extends TaskOptions<Input, Type> {
  executor: TaskExecutor;
  input?: StandardSchemaV1<Input, unknown>;
  /** How many attempts in a row may end in a fault. Default: 6, or 30 if the executor is resumable. */
  maxAttempts?: number;
}

/** A task whose work runs elsewhere. Export it from a task module like any other. */
export function defineExecutorTask<Input = unknown, const Type extends string = string>(
  options: ExecutorTaskOptions<Input, Type>,
): TaskDefinition<Input, unknown, Type> {
  const { executor, maxAttempts: given, ...taskOptions } = options;
  for (const method of ['submit', 'requestCancellation', 'checkHealth'] as const) {
    checkFunction(executor?.[method], `Task "${options.type}": executor.${method}`);
  }
  checkCount(given, `Task "${options.type}": maxAttempts`, 1);
  const maxAttempts = given ?? (executor.resumable ? 30 : 6);

  function retryStrategy(error: Error, attemptsMade: number): RetryDecision {
    if (error instanceof StepInterruptedError) return { shouldRetry: executor.resumable || attemptsMade < maxAttempts };
    if (!(error instanceof RelayError) || !error.retryable || error.faults >= maxAttempts)
      return { shouldRetry: false };
    const backOffMs = Math.min(MAX_BACK_OFF_MS, 1000 * 2 ** (error.faults - 1)) * (0.75 + Math.random() / 2);
    const milliseconds = Math.max(backOffMs, Math.min(MAX_RETRY_AFTER_MS, error.retryAfterMs));
    return { shouldRetry: true, delay: { milliseconds } };
  }

  async function run(input: unknown, context: DurableContext): Promise<unknown> {
    const task = { ...context.task, input };
    const config = { retryStrategy, [keepOutput]: executor.resumable };
    let ending: FinalUpdate;
    try {
      ending = await context.step('execute', (step) => relay(executor, task, step), config);
    } catch (error) {
      await callOff(executor, task, (error as Error).message, context);
      throw error;
    }
    return conclude(ending);
  }

  return defineTask<Input, unknown, Type>({
    ...taskOptions,
    input: options.input as StandardSchemaV1<unknown, Input>,
    run,
  });
}

/** The task's one step returned this ending as its result, yet it is what a retry must run again. */
function fromStep(error: Error): Error {
  return withOrigin(error, ['1']);
}

function conclude(ending: FinalUpdate): unknown {
  switch (ending.kind) {
    case 'completed':
      return ending.result;
    case 'failed': {
      const { message, code = 'EXECUTOR_FAILED', retryable } = ending;
      // With no code of its own, it is an exception that the executor's code let escape.
      const borrowed = { [borrowedMessage]: code === 'EXECUTOR_FAILED' };
      throw fromStep(Object.assign(new TaskError(message, { code, retryable }), borrowed));
    }
    case 'cancelled':
      throw fromStep(new TaskCancelledError(ending.reason ?? 'cancelled'));
  }
}

/** Not a step, since none may start once the task is cancelled. The request is idempotent, so a replay may repeat it. */
async function callOff(
  executor: TaskExecutor,
  task: ExecutorTask,
  reason: string,
  context: DurableContext,
): Promise<void> {
  for (const pauseMs of CANCELLATION_PAUSES_MS) {
    if (pauseMs > 0) await sleep(pauseMs);
    try {
      return await executor.requestCancellation(task, reason);
    } catch (error) {
      context.logger.warn('The executor did not take the cancellation, so its work may still be running.', error);
    }
  }
}

import { internalsOf } from '../durable/api/context-internals.js';
import type { DurableContext } from '../durable/api/durable-context.js';
import { StepError, StepInterruptedError } from '../durable/api/errors.js';
import type { StepContext } from '../durable/api/operation-config.js';
import type { RetryStrategy } from '../durable/api/retry-strategy.js';
import { stateOf } from '../durable/api/step-state.js';
import type { CompiledFlow } from './flow-compiler.js';
import {
  errorOfRecord,
  FlowError,
  hasBorrowedMessage,
  interruptionError,
  recordOfError,
  toFlowError,
  withCause,
} from './flow-error.js';
import type { Work, WorkResult } from './flow-plan.js';
import { nameOfWork, taskProgress, type FlowDriver } from './flow-run.js';
import { performWork, retryPolicyOf } from './flow-work.js';
import { attemptsThroughCrashes, retryDelayMs, type RetryPolicy } from './retry-policy.js';
import type { StepHost } from './step-host.js';
import { Notes, type EncodedState } from './step-memory.js';

/** Each piece of a flow's work is one durable step, and each signal one `waitForSignal`. */
export function durableDriver(flow: CompiledFlow, context: DurableContext, state: () => EncodedState): FlowDriver {
  function hostOf(step: StepContext): StepHost {
    const durable = stateOf(step);
    return {
      flowId: flow.definition.id,
      executionId: context.task.id,
      attempt: step.attempt,
      idempotencyKey: step.idempotencyKey,
      signal: step.signal,
      services: flow.definition.services ?? {},
      notes: new Notes(durable.saved, (changes) => durable.save(changes)),
      flowState: async () => state(),
      write: (value, options) => step.write(value, options),
      log: (level, message, metadata) => step.logger[level](message, metadata),
    };
  }

  async function attempt(work: Work, step: StepContext): Promise<WorkResult> {
    try {
      return await performWork(flow, work, hostOf(step));
    } catch (error) {
      if (!(error instanceof FlowError)) throw error;
      // Error data is the one part of an error that the log keeps whole.
      throw new StepError(error.message, error, JSON.stringify(recordOfError(error)));
    }
  }

  return {
    async perform(work) {
      const name = nameOfWork(work);
      try {
        const retryStrategy = strategyOf(retryPolicyOf(flow, work));
        return await context.step(name, (step) => attempt(work, step), { retryStrategy });
      } catch (error) {
        throw error instanceof StepError ? flowErrorOf(error, name) : error;
      }
    },
    async listen(signalId, receive) {
      for (;;) receive(await context.waitForSignal(signalId));
    },
    report(current) {
      const { progress, stage } = taskProgress(current);
      context.progress(progress, { stage });
    },
    warn(message, cause) {
      const hidden = cause && hasBorrowedMessage(cause) && internalsOf(context)?.hidesErrors;
      context.message(hidden ? `${message}.` : withCause(message, cause), 'warning');
    },
  };
}

function strategyOf(policy: RetryPolicy): RetryStrategy {
  return (error, attempt) => {
    if (error instanceof StepInterruptedError) {
      return { shouldRetry: attempt < attemptsThroughCrashes(policy), delay: { milliseconds: 1 } };
    }
    const milliseconds = error.cause instanceof FlowError ? retryDelayMs(policy, error.cause, attempt) : undefined;
    return milliseconds === undefined ? { shouldRetry: false } : { shouldRetry: true, delay: { milliseconds } };
  };
}

function flowErrorOf(error: StepError, name: string): FlowError {
  if (error.cause?.name === 'StepInterruptedError') return interruptionError(name, error);
  try {
    const record = { ...JSON.parse(error.errorData ?? ''), message: error.message };
    return Object.assign(errorOfRecord(record, error), { stack: error.cause?.stack });
  } catch {
    // The runtime itself failed the step, as for a result over the size limit.
    return toFlowError(error);
  }
}

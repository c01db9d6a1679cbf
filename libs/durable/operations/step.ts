import { checkChoice, checkFunction, checkName, refuse } from '../api/argument.js';
import type { DurablePromise } from '../api/durable-promise.js';
import { durationToMs, timeoutToMs } from '../api/duration.js';
import { StepInterruptedError } from '../api/errors.js';
import {
  OperationSubType,
  StepSemantics,
  type StepConfig,
  type StepFunc,
  type WaitForConditionCheckFunc,
  type WaitForConditionConfig,
} from '../api/operation-config.js';
import { retryPresets, type RetryStrategy } from '../api/retry-strategy.js';
import { checkSerdes, defaultSerdes } from '../api/serdes.js';
import { keepOutput } from '../api/step-state.js';
import { checkThrottle } from '../api/throttle.js';
import { Operation } from '../replay/operation.js';
import type { Scope } from '../replay/scope.js';
import { serdesContext } from '../serdes/codec.js';
import { AttemptLoop } from './attempt-loop.js';
import { ThrottleGate } from './throttle-gate.js';

const ONCE = { retryStrategy: retryPresets.noRetry, semantics: StepSemantics.AtMostOncePerRetry };

export function step<T>(
  scope: Scope,
  name: string | undefined,
  work: StepFunc<T>,
  config?: StepConfig<T> & { [keepOutput]?: boolean },
): DurablePromise<T> {
  // One approval must not act twice, unless the step says when it may be repeated.
  if (scope.settings.runOnce && !config?.retryStrategy) config = { ...ONCE, ...config };
  const what = name ? `step "${name}"` : 'a step';
  if (typeof work !== 'function') refuse(`The work of ${what}`, work, 'a function');
  const { retryStrategy, semantics, timeout, throttle, serdes = scope.settings.serdes } = config ?? {};
  const timeoutMs = timeout === undefined ? undefined : timeoutToMs(timeout, `The timeout of ${what}`);
  const subType = config?.subType || OperationSubType.STEP;
  if (config) {
    checkName(subType, `The subType of ${what}`);
    if (retryStrategy !== undefined) checkFunction(retryStrategy, `The retryStrategy of ${what}`);
    checkChoice(semantics, `The semantics of ${what}`, Object.values(StepSemantics));
    checkSerdes(serdes, what);
  }
  const perMs = throttle === undefined ? 0 : checkThrottle(throttle, `The throttle of ${what}`);
  const operation = new Operation<T>(scope, { type: 'STEP', subType, name }, { serdes });
  if (operation.runnable) {
    const atMostOnce = semantics === StepSemantics.AtMostOncePerRetry;
    const commitsStart = atMostOnce || retryStrategy !== undefined;
    const plan = { work, serdes, retryStrategy, atMostOnce, commitsStart, timeoutMs, keepOutput: config?.[keepOutput] };
    new AttemptLoop(operation, plan, throttle && new ThrottleGate(operation, throttle, perMs)).resume();
  }
  return operation.promise;
}

/** A check that throws ends the wait. One that was cut off is made again, however many came before it. */
const onlyAfterInterruption: RetryStrategy = (error) => ({ shouldRetry: error instanceof StepInterruptedError });

export function waitForCondition<T>(
  scope: Scope,
  name: string | undefined,
  check: WaitForConditionCheckFunc<T>,
  config: WaitForConditionConfig<T>,
): DurablePromise<T> {
  checkFunction(check, 'The check of waitForCondition');
  if (typeof config?.waitStrategy !== 'function' || config.initialState === undefined) {
    throw new TypeError('waitForCondition requires config with waitStrategy and initialState');
  }
  const { serdes = scope.settings.serdes } = config;
  checkSerdes(serdes, 'waitForCondition');
  const shape = { type: 'STEP', subType: OperationSubType.WAIT_FOR_CONDITION, name } as const;
  const operation = new Operation<T>(scope, shape, { serdes });
  if (!operation.runnable) return operation.promise;

  let state = operation.record?.retry?.value;
  const read = (value: string | undefined): Promise<T> =>
    (serdes ?? defaultSerdes).deserialize(value, serdesContext(scope.run.host.task, operation.id));
  new AttemptLoop(operation, {
    serdes,
    retryStrategy: onlyAfterInterruption,
    work: async (attempt) => check(state === undefined ? config.initialState : await read(state), attempt),
    again: async (value, attempt) => {
      state = value;
      const decision = config.waitStrategy(await read(value), attempt);
      return decision.shouldContinue ? durationToMs(decision.delay, `The delay of ${operation.label}`) : undefined;
    },
  }).resume();
  return operation.promise;
}

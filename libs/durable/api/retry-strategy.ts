import { checkChoice, checkCount, checkFunction, refuse } from './argument.js';
import { durationToMs, type Duration } from './duration.js';
import { warnOfUnknownOptions, type OptionNames } from './unknown-options.js';

/** How much of a delay is random: none, all of it, or its second half. */
export enum JitterStrategy {
  NONE = 'NONE',
  FULL = 'FULL',
  HALF = 'HALF',
}

/** Whether a failed attempt is followed by another, and how soon. */
export interface RetryDecision {
  shouldRetry: boolean;
  /** One second unless given. */
  delay?: Duration;
}

/** Decides what follows each failed attempt of a step. `attemptsMade` counts from 1. */
export type RetryStrategy = (error: Error, attemptsMade: number) => RetryDecision;

interface DelayConfig {
  maxAttempts?: number;
  initialDelay?: Duration;
  maxDelay?: Duration;
  jitter?: JitterStrategy;
}

interface ErrorFilter {
  /** Parts of, or patterns for, the messages worth a retry. */
  retryableErrors?: (string | RegExp)[];
  retryableErrorTypes?: (new (...args: never[]) => Error)[];
}

/** The options of `createRetryStrategy`. */
export interface RetryStrategyConfig extends DelayConfig, ErrorFilter {
  backoffRate?: number;
}

/** The options of `createLinearRetryStrategy`. */
export interface LinearRetryStrategyConfig extends DelayConfig, ErrorFilter {
  increment?: Duration;
}

/** The options of `createWaitStrategy`. */
export interface WaitStrategyConfig<T> extends DelayConfig {
  backoffRate?: number;
  shouldContinuePolling: (state: T) => boolean;
  /** Accepted and unused, as in AWS's SDK. */
  timeoutSeconds?: number;
}

/** Whether to poll again, and how soon. */
export type WaitForConditionDecision = { shouldContinue: true; delay: Duration } | { shouldContinue: false };
/** Decides what follows each poll of `ctx.waitForCondition`. */
export type WaitForConditionWaitStrategyFunc<T> = (state: T, attempt: number) => WaitForConditionDecision;

const DELAY_OPTIONS: OptionNames<DelayConfig> = { maxAttempts: true, initialDelay: true, maxDelay: true, jitter: true };
const RETRY_OPTIONS = { ...DELAY_OPTIONS, retryableErrors: true, retryableErrorTypes: true };

type Growth = (initialMs: number, attemptsMade: number) => number;

function exponential(rate: number): Growth {
  if (!(typeof rate === 'number' && rate > 0)) refuse('backoffRate', rate, 'a number above 0');
  return (initialMs, attemptsMade) => initialMs && initialMs * rate ** (attemptsMade - 1);
}

/** Delays are whole seconds, at least one, unless a delay is configured in `milliseconds`. */
function delays(config: DelayConfig, initialSeconds: number, grow: Growth): (attemptsMade: number) => Duration {
  const {
    initialDelay = { seconds: initialSeconds },
    maxDelay = { minutes: 5 },
    jitter = JitterStrategy.FULL,
  } = config;
  checkCount(config.maxAttempts, 'maxAttempts', 0);
  checkChoice(jitter, 'jitter', Object.values(JitterStrategy));
  const initialMs = durationToMs(initialDelay, 'initialDelay');
  const maxMs = durationToMs(maxDelay, 'maxDelay');
  const fine = initialDelay.milliseconds !== undefined || maxDelay.milliseconds !== undefined;
  const randomShare = { NONE: 0, HALF: 0.5, FULL: 1 }[jitter];
  return (attemptsMade) => {
    const delayMs = Math.min(maxMs, grow(initialMs, attemptsMade)) * (1 - randomShare + randomShare * Math.random());
    return fine ? { milliseconds: Math.round(delayMs) } : { seconds: Math.max(1, Math.round(delayMs / 1000)) };
  };
}

function retrying(filter: ErrorFilter, maxAttempts: number, delay: (attemptsMade: number) => Duration): RetryStrategy {
  const { retryableErrors: patterns, retryableErrorTypes: types } = filter;
  const retryable = (error: Error): boolean =>
    (!patterns && !types) ||
    !!types?.some((type) => error instanceof type) ||
    // `search` ignores the position that a global pattern keeps between calls.
    !!patterns?.some((part) =>
      typeof part === 'string' ? error.message.includes(part) : error.message.search(part) >= 0,
    );
  return (error, attemptsMade) =>
    attemptsMade < maxAttempts && retryable(error)
      ? { shouldRetry: true, delay: delay(attemptsMade) }
      : { shouldRetry: false };
}

/**
 * Exponential back-off. By default: 3 attempts, from 5 seconds, doubling up to 5 minutes, with full jitter.
 *
 * @example
 * ```ts
 * import { createRetryStrategy, type DurableContext } from 'taskreel';
 *
 * const retryStrategy = createRetryStrategy({ maxAttempts: 5, initialDelay: { milliseconds: 200 } });
 * export const load = (ctx: DurableContext, url: string) =>
 *   ctx.step('load', async () => (await fetch(url)).text(), { retryStrategy });
 * ```
 */
export function createRetryStrategy(config: RetryStrategyConfig = {}): RetryStrategy {
  warnOfUnknownOptions(config, 'createRetryStrategy', { ...RETRY_OPTIONS, backoffRate: true });
  return retrying(config, config.maxAttempts ?? 3, delays(config, 5, exponential(config.backoffRate ?? 2)));
}

/** By default: 6 attempts, from 1 second, growing by 1 second up to 5 minutes, with full jitter. */
export function createLinearRetryStrategy(config: LinearRetryStrategyConfig = {}): RetryStrategy {
  warnOfUnknownOptions(config, 'createLinearRetryStrategy', { ...RETRY_OPTIONS, increment: true });
  const incrementMs = durationToMs(config.increment ?? { seconds: 1 }, 'increment');
  const grow: Growth = (initialMs, attemptsMade) => initialMs + incrementMs * (attemptsMade - 1);
  return retrying(config, config.maxAttempts ?? 6, delays(config, 1, grow));
}

/** Ready strategies. A step with none has `default`: 6 attempts, with random delays of up to a minute. */
export const retryPresets = {
  default: createRetryStrategy({ maxAttempts: 6, maxDelay: { seconds: 60 } }),
  linear: createLinearRetryStrategy({ jitter: JitterStrategy.NONE }),
  noRetry: createRetryStrategy({ maxAttempts: 1 }),
};

/** For `waitForCondition`. By default: 60 checks, from 5 seconds, growing by half up to 5 minutes, with full jitter. */
export function createWaitStrategy<T>(config: WaitStrategyConfig<T>): WaitForConditionWaitStrategyFunc<T> {
  const options = { ...DELAY_OPTIONS, backoffRate: true, shouldContinuePolling: true, timeoutSeconds: true };
  warnOfUnknownOptions(config, 'createWaitStrategy', options);
  const { shouldContinuePolling, maxAttempts = 60, backoffRate = 1.5 } = config;
  checkFunction(shouldContinuePolling, 'shouldContinuePolling');
  const delay = delays(config, 5, exponential(backoffRate));
  return (state, attemptsMade) => {
    if (!shouldContinuePolling(state)) return { shouldContinue: false };
    if (attemptsMade >= maxAttempts) throw new Error(`waitForCondition exceeded maximum attempts (${maxAttempts})`);
    return { shouldContinue: true, delay: delay(attemptsMade) };
  };
}

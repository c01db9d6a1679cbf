import { z } from 'zod';
import type { FlowError } from './flow-error.js';

/** How often a flow's step is tried, and how the delay grows. */
export interface RetryConfig {
  /** The first attempt included. 3 by default. */
  maxAttempts?: number;
  /** 1 by default. */
  initialIntervalSeconds?: number;
  /** 2 by default. */
  backoffCoefficient?: number;
  /** 100 times the initial interval by default. */
  maxIntervalSeconds?: number;
}

export interface RetryPolicy {
  /** Without one, an error is final. */
  config?: RetryConfig;
  retryableErrors?: readonly string[];
}

export const retryConfigShape = z.strictObject({
  maxAttempts: z.int32().min(1).optional(),
  initialIntervalSeconds: z.number().min(0).optional(),
  backoffCoefficient: z.number().min(1).optional(),
  maxIntervalSeconds: z.number().min(0).optional(),
});

const DEFAULT_ATTEMPTS = 3;

/** A worker's death is no fault of the step, so even a step that is never retried gets a few attempts. */
export function attemptsThroughCrashes({ config }: RetryPolicy): number {
  return Math.max(config?.maxAttempts ?? 0, DEFAULT_ATTEMPTS);
}

/** Undefined if the attempt that failed was the last. */
export function retryDelayMs(policy: RetryPolicy, error: FlowError, attempt: number): number | undefined {
  if (policy.config === undefined || error.nonRetryable) return undefined;
  const names = [error.errorType, error.context.errorName, error.context.errorCode];
  if (policy.retryableErrors?.some((name) => names.includes(name)) === false) return undefined;
  const {
    maxAttempts = DEFAULT_ATTEMPTS,
    initialIntervalSeconds = 1,
    backoffCoefficient = 2,
    maxIntervalSeconds = initialIntervalSeconds * 100,
  } = policy.config;
  if (attempt >= maxAttempts) return undefined;
  const growth = Math.min(backoffCoefficient ** (attempt - 1), Number.MAX_SAFE_INTEGER);
  return Math.round(Math.min(initialIntervalSeconds * growth, maxIntervalSeconds) * 1000);
}

import { checkFunction, splitName } from './argument.js';
import { internalsOf } from './context-internals.js';
import type { DurableContext } from './durable-context.js';
import { TaskCancelledError } from './errors.js';
import type { ChildConfig } from './operation-config.js';
import type { RetryStrategy } from './retry-strategy.js';
import { unknownOptions, type OptionNames } from './unknown-options.js';

/** The block of operations that `withRetry` repeats. */
export type RetryableFunc<T> = (context: DurableContext, attempt: number) => Promise<T>;

/** The options of `withRetry`. */
export interface WithRetryConfig<T> {
  retryStrategy: RetryStrategy;
  /** True unless given. */
  wrapWithRunInChildContext?: boolean;
  childContextConfig?: ChildConfig<T>;
}

const OPTIONS: OptionNames<WithRetryConfig<unknown>> = {
  retryStrategy: true,
  wrapWithRunInChildContext: true,
  childContextConfig: true,
};

/** Retries a block of durable operations, with a durable wait between attempts. */
export function withRetry<T>(
  context: DurableContext,
  name: string,
  block: RetryableFunc<T>,
  config: WithRetryConfig<T>,
): Promise<T>;
export function withRetry<T>(context: DurableContext, block: RetryableFunc<T>, config: WithRetryConfig<T>): Promise<T>;
export async function withRetry<T>(context: DurableContext, ...args: unknown[]): Promise<T> {
  const [name, block, config] = splitName<[RetryableFunc<T>, WithRetryConfig<T>]>(args);
  checkFunction(block, 'The block given to withRetry');
  checkFunction(config?.retryStrategy, 'The retryStrategy of withRetry');
  for (const warning of unknownOptions(config, 'withRetry', OPTIONS)) internalsOf(context)?.warn(warning);
  const attempts = async (inner: DurableContext): Promise<T> => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await block(inner, attempt);
      } catch (error) {
        if (error instanceof TaskCancelledError) throw error;
        const { shouldRetry, delay = { seconds: 1 } } = config.retryStrategy(error as Error, attempt);
        const backOff = name && `${name}-backoff-${attempt}`;
        // A strategy may read the clock, so an earlier run's decision stands. An unnamed wait could be the caller's own.
        const recorded = name || inner !== context ? internalsOf(inner)?.recordedNext : undefined;
        if (!(recorded ? recorded.type === 'WAIT' && recorded.name === backOff : shouldRetry)) throw error;
        await inner.wait(backOff, delay);
      }
    }
  };
  if (config.wrapWithRunInChildContext === false) return attempts(context);
  return context.runInChildContext(name, attempts, config.childContextConfig);
}

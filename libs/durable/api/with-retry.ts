import { checkFunction, splitName } from './argument.js';
import type { DurableContext } from './durable-context.js';
import { TaskCancelledError } from './errors.js';
import type { ChildConfig } from './operation-config.js';
import type { RetryStrategy } from './retry-strategy.js';

export type RetryableFunc<T> = (context: DurableContext, attempt: number) => Promise<T>;

export interface WithRetryConfig<T> {
  retryStrategy: RetryStrategy;
  /** True unless given. */
  wrapWithRunInChildContext?: boolean;
  childContextConfig?: ChildConfig<T>;
}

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
  const attempts = async (inner: DurableContext): Promise<T> => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await block(inner, attempt);
      } catch (error) {
        if (error instanceof TaskCancelledError) throw error;
        const { shouldRetry, delay = { seconds: 1 } } = config.retryStrategy(error as Error, attempt);
        if (!shouldRetry) throw error;
        await inner.wait(name && `${name}-backoff-${attempt}`, delay);
      }
    }
  };
  if (config.wrapWithRunInChildContext === false) return attempts(context);
  return context.runInChildContext(name, attempts, config.childContextConfig);
}

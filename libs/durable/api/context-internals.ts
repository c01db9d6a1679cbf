import type { DurableContext } from './durable-context.js';

export const internals: unique symbol = Symbol.for('taskreel.internals');

/** For `withRetry` and flows, which may be loaded from another copy of the package than the runtime. */
export interface ContextInternals {
  /** What an earlier run did at the place that the next operation will take. */
  recordedNext: { type: string; name?: string } | undefined;
  /** Clients may be told only what a `TaskError` says. */
  hidesErrors: boolean;
  warn(message: string): void;
}

/** Undefined for a context that a test has made by hand. */
export function internalsOf(context: DurableContext): ContextInternals | undefined {
  return Reflect.get(context, internals);
}

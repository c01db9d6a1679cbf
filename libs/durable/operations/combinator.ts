import { isObject, refuse, splitName } from '../api/argument.js';
import { runChild } from './child-context.js';
import { DurablePromise } from '../api/durable-promise.js';
import { withOrigin } from '../api/error-origin.js';
import { noteCauses } from '../replay/causes.js';
import { PromiseCombinatorError, type DurableOperationError } from '../api/errors.js';
import type { Scope } from '../replay/scope.js';
import type { AnySerdes } from '../api/serdes.js';
import { plainError } from '../serdes/stored-error.js';

export type Combinator = 'all' | 'allSettled' | 'any' | 'race';

/** JSON would turn each rejection's error into `{}`. */
const settledSerdes: AnySerdes = {
  serialize: async (results: PromiseSettledResult<unknown>[]) =>
    JSON.stringify(
      results.map((result) => {
        if (result.status === 'fulfilled' || !(result.reason instanceof Error)) return result;
        const { message, name, stack } = result.reason;
        return { ...result, reason: { message, name, stack } };
      }),
    ),
  deserialize: async (json = '[]', { entityId }) =>
    (JSON.parse(json) as PromiseSettledResult<unknown>[]).map((result) =>
      result.status === 'rejected' && isObject(result.reason) && typeof result.reason.message === 'string'
        ? { ...result, reason: withOrigin(plainError({ name: 'Error', message: '', ...result.reason }), [entityId]) }
        : result,
    ),
};

/** The handler gets copies of the errors, which lead a retry to this context, and its note on to the operations. */
async function settleAll(inner: Scope, promises: unknown[]): Promise<unknown> {
  const results = await Promise.allSettled(promises);
  const reasons = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  if (reasons.length > 0 && !inner.closed) noteCauses(inner, reasons);
  return results;
}

function errorMapper(error: DurableOperationError): PromiseCombinatorError {
  return new PromiseCombinatorError(error.message, error);
}

/** As in AWS's SDK, a combinator takes its place among the operations when it is first awaited. */
export function combine(scope: Scope, combinator: Combinator, args: unknown[]): DurablePromise<unknown> {
  const [name, promises] = splitName<[unknown[]]>(args);
  if (!Array.isArray(promises)) refuse(`The argument of promise.${combinator}`, promises, 'an array of promises');
  const serdes = combinator === 'allSettled' ? settledSerdes : undefined;
  const body = (inner: Scope): unknown =>
    combinator === 'allSettled' ? settleAll(inner, promises) : Reflect.apply(Promise[combinator], Promise, [promises]);
  return new DurablePromise(() => {
    // A replay skips the body, and a plain promise among these must not then count as an unhandled rejection.
    for (const promise of promises) if (promise instanceof Promise) promise.catch(() => undefined);
    return runChild(scope, name, body, { serdes, errorMapper });
  });
}

import { randomUUID } from 'node:crypto';
import { refuse } from '../durable/api/argument.js';
import {
  defineTask,
  isLambdaHandler,
  isTaskDefinition,
  type DurableExecutionHandler,
  type TaskDefinition,
} from '../durable/api/task-definition.js';
import { startExecution } from '../durable/operations/execution.js';
import type { Execution, ExecutionHost, Outcome } from '../durable/replay/host.js';
import { failedOutcome } from '../durable/serdes/stored-error.js';

/** Tests written for AWS's runner read results without naming their type. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Unchecked = any;

/** Starts the execution of one claim. */
export interface Starter {
  /** `onReturn` gets a Lambda handler's result before JSON has turned `undefined` into `null`. */
  (host: ExecutionHost, onReturn?: (result: unknown) => void): Execution;
  /** The handler was made by `withDurableExecution`. */
  isFromLambda?: boolean;
  definition?: Pick<
    TaskDefinition,
    'type' | 'version' | 'timeoutMs' | 'agent' | 'subAgents' | 'input' | 'inputJsonSchema'
  >;
}

/** What `defineTask` or `withDurableExecution` returns. */
export type DurableFunction<Result = Unchecked> =
  TaskDefinition<Unchecked, Result> | DurableExecutionHandler<Unchecked, Result>;

/** An ordinary Lambda handler: it returns its result, or a promise of it, or calls back. */
export type PlainFunction = (
  event: Unchecked,
  context: Unchecked,
  callback: (error?: Error | string | null, result?: Unchecked) => void,
) => unknown;

/** `type` is the type of a bare handler. */
export function durableStarter(code: DurableFunction, type = 'handler'): Starter {
  if (!isTaskDefinition(code) && typeof code !== 'function') {
    refuse('The function to test', code, 'what defineTask or withDurableExecution returns');
  }
  const definition = typeof code === 'function' ? defineTask({ type, run: code }) : code;
  const isFromLambda = isLambdaHandler(definition.run);
  const start: Starter = (host, onReturn) => {
    const run: DurableExecutionHandler = async (input, ctx) => {
      const result = await definition.run(input, ctx);
      onReturn?.(result);
      return result;
    };
    return startExecution(isFromLambda ? { ...definition, run } : definition, host);
  };
  return Object.assign(start, { definition, isFromLambda });
}

export function plainStarter(handler: PlainFunction, functionName: string): Starter {
  return ({ input = {}, journal }) => {
    let settle: (outcome: Outcome) => void;
    const outcome = new Promise<Outcome>((resolve) => (settle = resolve));
    const stop = (): void => settle({ kind: 'stopped' });
    const fail = (error: unknown): void => settle(failedOutcome(error, 'TASK_ERROR'));
    journal.follow(() => settle({ kind: 'cancelled' }));
    new Promise((resolve, reject) => {
      const context = { functionName, awsRequestId: randomUUID() };
      const returned = handler(input, context, (error, result) => (error ? reject(error) : resolve(result)));
      if (returned !== undefined || handler.length < 3) resolve(returned);
    })
      .then((result) => settle({ kind: 'completed', resultJson: JSON.stringify(result) ?? 'null' }))
      .catch(fail);
    return { outcome, stop, drain: stop, fail };
  };
}

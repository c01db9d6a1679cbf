import type { MessageLevel } from '../../../protocol/events.js';
import { agentSupport, type AgentSupport } from '../api/agent-support.js';
import { checkFunction, checkName, refuse, splitName } from '../api/argument.js';
import type { ItemBatcher, MapConfig, ParallelConfig } from '../api/batch-config.js';
import { internals, type ContextInternals } from '../api/context-internals.js';
import type { Branch, ChildFunc, DurableContext, LambdaContext, MapFunc, TaskInfo } from '../api/durable-context.js';
import { DurablePromise } from '../api/durable-promise.js';
import type { Duration } from '../api/duration.js';
import { TaskError } from '../api/errors.js';
import type { DurableContextLogger, LoggerConfig } from '../api/logger.js';
import type { ChildConfig, ProgressDetails, SuspendConfig } from '../api/operation-config.js';
import { checkSerdes, type SerdesConfig } from '../api/serdes.js';
import { frames, frameWithin, type Frame } from '../replay/frame.js';
import { messageEvent, progressEvent, reportFrom } from '../replay/report.js';
import { logDataOf, loggerOf } from '../replay/scope-logger.js';
import type { Scope } from '../replay/scope.js';
import { agentSupportFor } from './agent-support.js';
import { runBatch } from './batch.js';
import { createCallback, waitForCallback } from './callback.js';
import { runChild } from './child-context.js';
import { combine, type Combinator } from './combinator.js';
import { invoke } from './invoke.js';
import { batchItems } from './item-batcher.js';
import { checkKnownOptions } from './known-options.js';
import { step, waitForCondition } from './step.js';
import { suspend } from './suspension.js';
import { wait, waitForSignal } from './wait.js';

type Result = DurablePromise<unknown>;
type NamedOperation<Rest extends unknown[]> = (scope: Scope, name: string | undefined, ...rest: Rest) => Result;

export function contextOf(scope: Scope): DurableContext {
  // The class takes loose arguments; the interface has the overloads that say which go together.
  const context: Record<keyof DurableContext, unknown> = new Context(scope);
  return context as DurableContext;
}

/** The `ctx` of one scope. It checks that it is used in its own place, and passes each call on. */
class Context {
  readonly #scope: Scope;
  #logger: DurableContextLogger | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get task(): TaskInfo {
    return this.#scope.run.host.task;
  }

  get signal(): AbortSignal {
    return this.#scope.abortion.signal;
  }

  get logger(): DurableContextLogger {
    return (this.#logger ??= loggerOf(this.#scope));
  }

  get executionContext(): DurableContext['executionContext'] {
    return { durableExecutionArn: this.task.id };
  }

  get lambdaContext(): LambdaContext {
    const { id, type, version } = this.task;
    return {
      awsRequestId: id,
      functionName: type,
      functionVersion: version,
      invokedFunctionArn: `${type}:${version}`,
      getRemainingTimeInMillis: () => 900_000,
    };
  }

  get [internals](): ContextInternals {
    const { nextRecord, run } = this.#scope;
    const hidesErrors = run.host.clientErrors === 'generic';
    return { recordedNext: nextRecord?.start, hidesErrors, warn: (message) => run.warn(message) };
  }

  get promise(): Record<Combinator, (...args: unknown[]) => Result> {
    const method =
      (combinator: Combinator) =>
      (...args: unknown[]): Result =>
        combine(this.#enter(`promise.${combinator}`), combinator, args);
    return { all: method('all'), allSettled: method('allSettled'), any: method('any'), race: method('race') };
  }

  get [agentSupport](): AgentSupport {
    return agentSupportFor(this.#scope);
  }

  step(...args: unknown[]): Result {
    return this.#call('step', step, args);
  }

  wait(...args: unknown[]): Result {
    return this.#call('wait', wait, args);
  }

  waitForCondition(...args: unknown[]): Result {
    return this.#call('waitForCondition', waitForCondition, args);
  }

  runInChildContext(...args: unknown[]): Result {
    return this.#call('runInChildContext', runInChildContext, args);
  }

  map(...args: unknown[]): Result {
    return this.#call('map', map, args);
  }

  parallel(...args: unknown[]): Result {
    return this.#call('parallel', parallel, args);
  }

  createCallback(...args: unknown[]): Result {
    return this.#call('createCallback', createCallback, args);
  }

  waitForCallback(...args: unknown[]): Result {
    return this.#call('waitForCallback', waitForCallback, args);
  }

  suspend(...args: unknown[]): Result {
    const { ask } = this.#scope.settings;
    if (!ask) return this.#call('suspend', suspend, args);
    const answer = ask(contextOf(this.#enter('suspend')), ...splitName<[SuspendConfig]>(args));
    answer.catch(() => undefined);
    return new DurablePromise(() => answer);
  }

  invoke(...args: unknown[]): Result {
    return invoke(this.#enter('invoke'), args);
  }

  waitForSignal(name: string, config?: { timeout?: Duration }): Result {
    return waitForSignal(this.#enter('waitForSignal'), name, config);
  }

  continueWith(input: unknown): Promise<never> {
    const scope = this.#scope;
    const frame = frameWithin(scope) ?? { scope };
    const context = frame.scope.child ?? scope.child;
    const place = frame.attempt?.operation.label ?? (context && `the context "${context.name ?? context.id}"`);
    if (place) {
      const cure = 'Return the next input from there, and call ctx.continueWith in the handler itself.';
      throw misuse(frame, 'continueWith', `ctx.continueWith was called inside ${place}. ${cure}`);
    }
    scope.run.continueWith?.(input);
    return new Promise(() => undefined);
  }

  progress(percent: number, details?: ProgressDetails): void {
    reportFrom(this.#scope, progressEvent(percent, details));
  }

  message(text: string, level?: MessageLevel): void {
    reportFrom(this.#scope, messageEvent(text, level));
  }

  configureLogger(config: LoggerConfig): void {
    const { customLogger, modeAware } = config;
    const scope = this.#scope;
    checkKnownOptions(scope.run, 'configureLogger', config);
    customLogger?.configureDurableLoggingContext?.({
      getDurableLogData: () => logDataOf(frames.getStore()?.scope ?? scope),
    });
    const { logger, logsReplays } = scope.settings;
    const changed = { logger: customLogger ?? logger, logsReplays: modeAware === undefined ? logsReplays : !modeAware };
    scope.settings = { ...scope.settings, ...changed };
    this.#logger = undefined;
  }

  configureSerdes(config: SerdesConfig): void {
    const { settings, run } = this.#scope;
    checkKnownOptions(run, 'configureSerdes', config);
    const { defaultSerdes: serdes = settings.serdes } = config;
    const { defaultCallbackDeserializer: callbackDeserializer = settings.callbackDeserializer } = config;
    checkSerdes(serdes, 'configureSerdes');
    checkSerdes(callbackDeserializer, 'callbacks', true);
    this.#scope.settings = { ...settings, serdes, callbackDeserializer };
  }

  #call<Rest extends unknown[]>(method: string, operation: NamedOperation<Rest>, args: unknown[]): Result {
    const scope = this.#enter(method);
    const named = splitName<Rest>(args);
    checkKnownOptions(scope.run, method, args.at(-1));
    return operation(scope, ...named);
  }

  /** A replay skips finished steps and contexts, so an operation borrowed inside one would shift those after it. */
  #enter(method: string): Scope {
    const scope = this.#scope;
    const frame = frameWithin(scope);
    if (scope.run.continuing && frame?.scope.id === '' && !frame.attempt) {
      scope.run.warn(
        `ctx.${method} was called after ctx.continueWith, and does not run. ` +
          'Write "return ctx.continueWith(input)", and do any clean-up before it.',
      );
    }
    if (!frame || (frame.scope === scope && !frame.attempt)) return scope;
    const here = frame.scope.child ? `the context "${frame.scope.child.name ?? frame.scope.id}"` : 'the handler';
    // It starts as AWS's message does, since tests match on that.
    const message = frame.attempt
      ? `ctx.${method} was called inside ${frame.attempt.operation.label}. ` +
        'A step cannot hold other operations; group them with ctx.runInChildContext instead.'
      : 'You are using a parent or sibling context instead of the current child context. ' +
        `ctx.${method} was called inside ${here} on another context. Use the context that the function was given.`;
    throw misuse(frame, method, message);
  }
}

/** Fails the task, unless the code that made the call has been abandoned, and gives the error to throw at it. */
function misuse({ scope, attempt }: Frame, method: string, message: string): TaskError {
  const error = new TaskError(`Context usage error in "${method}": ${message}`, { code: 'INVALID_USAGE' });
  if (!scope.closed && !attempt?.ended) scope.run.failNow(error);
  return error;
}

function runInChildContext(
  scope: Scope,
  name: string | undefined,
  body: ChildFunc<unknown>,
  config?: ChildConfig<unknown>,
): Result {
  checkFunction(body, 'The body of runInChildContext');
  return runChild(scope, name, (inner) => body(contextOf(inner)), config);
}

function map(
  scope: Scope,
  name: string | undefined,
  given: unknown[],
  body: MapFunc<unknown, unknown>,
  config: MapConfig<unknown, unknown> & { itemBatcher?: ItemBatcher<unknown> } = {},
): Result {
  if (!Array.isArray(given)) refuse("The list of a map's items", given, 'an array');
  checkFunction(body, 'The body of a map');
  const items = config.itemBatcher ? batchItems(given, config.itemBatcher) : [...given];
  const names = items.map((item, index) => config.itemNamer?.(item, index));
  for (const itemName of names) if (itemName) checkName(itemName, "An item's name");
  const runItem = (inner: Scope, index: number): unknown => body(contextOf(inner), items[index], index, items);
  return runBatch(scope, name, { kind: 'map', names, body: runItem, config });
}

function parallel(
  scope: Scope,
  name: string | undefined,
  given: Branch<unknown>[],
  config: ParallelConfig<unknown> = {},
): Result {
  if (!Array.isArray(given)) refuse('The list of parallel branches', given, 'an array');
  const branches = given.map((branch) => (typeof branch === 'function' ? { func: branch, name: undefined } : branch));
  branches.forEach((branch, index) => {
    if (typeof branch?.func !== 'function') refuse(`Branch ${index}`, branch, 'a function or { name, func }');
    if (branch.name) checkName(branch.name, "A branch's name");
  });
  const body = (inner: Scope, index: number): unknown => branches[index]?.func(contextOf(inner));
  return runBatch(scope, name, { kind: 'parallel', names: branches.map((branch) => branch.name), body, config });
}

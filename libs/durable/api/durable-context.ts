import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { MessageLevel } from '../../../protocol/events.js';
import type { AttachmentInfo } from '../../core/attachment.js';
import type { FollowUp } from '../../core/conversation/turn.js';
import type { McpTool, TaskAccess } from '../../core/task-type.js';
import type { BatchedInput, BatchedMapConfig, MapConfig, ParallelConfig } from './batch-config.js';
import type { BatchResult } from './batch-result.js';
import type { DurablePromise } from './durable-promise.js';
import type { Duration } from './duration.js';
import type { DurableContextLogger, DurableLogger, LoggerConfig } from './logger.js';
import type {
  ChildConfig,
  CreateCallbackConfig,
  CreateCallbackResult,
  InvokeConfig,
  ProgressDetails,
  StepConfig,
  StepFunc,
  SuspendConfig,
  SuspensionAnswer,
  WaitForCallbackConfig,
  WaitForCallbackSubmitterFunc,
  WaitForConditionCheckFunc,
  WaitForConditionConfig,
} from './operation-config.js';
import type { SerdesConfig } from './serdes.js';

type Name = string | undefined;
type JsonObject = Record<string, unknown>;
type BranchResult<Given, Logger extends DurableLogger> = Given extends Branch<infer Result, Logger> ? Result : never;
type Promises = readonly PromiseLike<unknown>[] | [];
type Values<Given extends Promises> = { -readonly [Index in keyof Given]: Awaited<Given[Index]> };
type Settled<Given extends Promises> = {
  -readonly [Index in keyof Given]: PromiseSettledResult<Awaited<Given[Index]>>;
};

/** A file that was sent with the task. Read it inside a step. */
export interface Attachment extends AttachmentInfo {
  stream(): ReadableStream<Uint8Array>;
}

/** What `ctx.task` says of the running task. */
export interface TaskInfo {
  id: string;
  type: string;
  version: string;
  ownerId: string;
  conversationId?: string;
  metadata: Record<string, unknown>;
  attachments: readonly Attachment[];
}

export type ChildFunc<T, Logger extends DurableLogger = DurableLogger> = (
  context: DurableContext<Logger>,
) => Promise<T>;

/** The body of `ctx.map`. Call operations on the context that it is given, never on the outer one. */
export type MapFunc<Item, Result, Logger extends DurableLogger = DurableLogger> = (
  context: DurableContext<Logger>,
  item: Item,
  index: number,
  items: Item[],
) => Promise<Result>;

/** A branch of `ctx.parallel`. Call operations on the context that it is given, never on the outer one. */
export type ParallelFunc<Result, Logger extends DurableLogger = DurableLogger> = (
  context: DurableContext<Logger>,
) => Promise<Result>;

/** A branch of `ctx.parallel`, with a name for errors and the console. */
export interface NamedParallelBranch<Result, Logger extends DurableLogger = DurableLogger> {
  name?: string;
  func: ParallelFunc<Result, Logger>;
}

export type Branch<Result, Logger extends DurableLogger = DurableLogger> =
  ParallelFunc<Result, Logger> | NamedParallelBranch<Result, Logger>;

/** Like the methods of `Promise`, with the outcome in a checkpoint of its own. */
export interface PromiseCombinators {
  all<Given extends Promises>(name: Name, promises: Given): DurablePromise<Values<Given>>;
  all<Given extends Promises>(promises: Given): DurablePromise<Values<Given>>;
  all<T>(name: Name, promises: PromiseLike<T>[]): DurablePromise<T[]>;
  all<T>(promises: PromiseLike<T>[]): DurablePromise<T[]>;
  allSettled<Given extends Promises>(name: Name, promises: Given): DurablePromise<Settled<Given>>;
  allSettled<Given extends Promises>(promises: Given): DurablePromise<Settled<Given>>;
  allSettled<T>(name: Name, promises: PromiseLike<T>[]): DurablePromise<PromiseSettledResult<T>[]>;
  allSettled<T>(promises: PromiseLike<T>[]): DurablePromise<PromiseSettledResult<T>[]>;
  any<Given extends Promises>(name: Name, promises: Given): DurablePromise<Awaited<Given[number]>>;
  any<Given extends Promises>(promises: Given): DurablePromise<Awaited<Given[number]>>;
  any<T>(name: Name, promises: PromiseLike<T>[]): DurablePromise<T>;
  any<T>(promises: PromiseLike<T>[]): DurablePromise<T>;
  race<Given extends Promises>(name: Name, promises: Given): DurablePromise<Awaited<Given[number]>>;
  race<Given extends Promises>(promises: Given): DurablePromise<Awaited<Given[number]>>;
  race<T>(name: Name, promises: PromiseLike<T>[]): DurablePromise<T>;
  race<T>(promises: PromiseLike<T>[]): DurablePromise<T>;
}

/** The parts of Lambda's context that have a meaning here. */
export interface LambdaContext {
  /** The task's id. */
  awsRequestId: string;
  /** The task's type. */
  functionName: string;
  functionVersion: string;
  /** `type:version`. */
  invokedFunctionArn: string;
  /** Always 15 minutes, since a worker sets no limit. */
  getRemainingTimeInMillis(): number;
}

/** The operations of a handler. Each is recorded, and a replay gets the recorded outcome. */
export interface DurableContext<Logger extends DurableLogger = DurableLogger, Input = unknown> {
  /** The task's id, type, owner, metadata and attachments. */
  readonly task: TaskInfo;
  /** Aborts when the task is cancelled or ends, its worker loses it, or this context is abandoned. */
  readonly signal: AbortSignal;
  /** Writes to the worker's log. It is silent while a replay passes code that has run before. */
  readonly logger: DurableContextLogger<Logger>;
  /** `all`, `allSettled`, `any` and `race`, each with a checkpoint of its own. */
  readonly promise: PromiseCombinators;
  /** Stands in for Lambda's context, for code that was written for it. */
  readonly lambdaContext: LambdaContext;
  /** `durableExecutionArn` is the task's id. */
  readonly executionContext: { readonly durableExecutionArn: string };

  /**
   * Runs `work`, with retries. Once its result has been returned, it never runs again.
   *
   * @example
   * ```ts
   * const page = await ctx.step('fetch', async (step) => {
   *   await step.write('Fetching…');
   *   return (await fetch('https://example.com', { signal: step.signal })).text();
   * });
   * ```
   */
  step<T>(name: Name, work: StepFunc<T, Logger>, config?: StepConfig<T>): DurablePromise<T>;
  step<T>(work: StepFunc<T, Logger>, config?: StepConfig<T>): DurablePromise<T>;

  /**
   * A long wait holds no worker.
   *
   * @example
   * ```ts
   * await ctx.wait('cool off', { days: 3 });
   * ```
   */
  wait(name: Name, duration: Duration): DurablePromise<void>;
  wait(duration: Duration): DurablePromise<void>;

  /** Calls `check` until the wait strategy says to stop, and gives the last state. */
  waitForCondition<T>(
    name: Name,
    check: WaitForConditionCheckFunc<T, Logger>,
    config: WaitForConditionConfig<T>,
  ): DurablePromise<T>;
  waitForCondition<T>(
    check: WaitForConditionCheckFunc<T, Logger>,
    config: WaitForConditionConfig<T>,
  ): DurablePromise<T>;

  /** Groups operations. Once the group has ended, a replay skips it. */
  runInChildContext<T>(name: Name, body: ChildFunc<T, Logger>, config?: ChildConfig<T>): DurablePromise<T>;
  runInChildContext<T>(body: ChildFunc<T, Logger>, config?: ChildConfig<T>): DurablePromise<T>;

  /**
   * Runs `body` for each item, or for each batch of items, in a context of its own.
   *
   * @example
   * ```ts
   * const batch = await ctx.map('sizes', ['a', 'bb'], (item, text) => item.step(() => text.length), {
   *   maxConcurrency: 5,
   * });
   * batch.throwIfError();
   * const sizes = batch.getResults();
   * ```
   */
  map<Item, Result>(
    name: Name,
    items: readonly Item[],
    body: MapFunc<Item, Result, Logger>,
    config?: MapConfig<Item, Result> & { itemBatcher?: undefined },
  ): DurablePromise<BatchResult<Result>>;
  map<Item, Result>(
    items: readonly Item[],
    body: MapFunc<Item, Result, Logger>,
    config?: MapConfig<Item, Result> & { itemBatcher?: undefined },
  ): DurablePromise<BatchResult<Result>>;
  map<Item, Result, Shared = undefined>(
    name: Name,
    items: readonly Item[],
    body: MapFunc<BatchedInput<Item, Shared>, Result, Logger>,
    config: BatchedMapConfig<Item, Result, Shared>,
  ): DurablePromise<BatchResult<Result>>;
  map<Item, Result, Shared = undefined>(
    items: readonly Item[],
    body: MapFunc<BatchedInput<Item, Shared>, Result, Logger>,
    config: BatchedMapConfig<Item, Result, Shared>,
  ): DurablePromise<BatchResult<Result>>;

  /** Runs each branch in a context of its own. */
  parallel<T>(name: Name, branches: Branch<T, Logger>[], config?: ParallelConfig<T>): DurablePromise<BatchResult<T>>;
  parallel<T>(branches: Branch<T, Logger>[], config?: ParallelConfig<T>): DurablePromise<BatchResult<T>>;
  parallel<Given extends readonly Branch<unknown, Logger>[]>(
    name: Name,
    branches: Given,
    config?: ParallelConfig<BranchResult<Given[number], Logger>>,
  ): DurablePromise<BatchResult<BranchResult<Given[number], Logger>>>;
  parallel<Given extends readonly Branch<unknown, Logger>[]>(
    branches: Given,
    config?: ParallelConfig<BranchResult<Given[number], Logger>>,
  ): DurablePromise<BatchResult<BranchResult<Given[number], Logger>>>;

  /** Makes an id with which an outside system can send one result. */
  createCallback<T = string>(name: Name, config?: CreateCallbackConfig<T>): DurablePromise<CreateCallbackResult<T>>;
  createCallback<T = string>(config?: CreateCallbackConfig<T>): DurablePromise<CreateCallbackResult<T>>;

  /**
   * Creates a callback, hands its id to `submitter` in a step, and waits for the result.
   *
   * @example
   * ```ts
   * const submit = async (id: string) => void (await fetch('https://example.com/jobs', { method: 'POST', body: id }));
   * const body = await ctx.waitForCallback('job', submit, { timeout: { hours: 6 } });
   * ```
   */
  waitForCallback<T = string>(
    name: Name,
    submitter: WaitForCallbackSubmitterFunc<Logger>,
    config?: WaitForCallbackConfig<T>,
  ): DurablePromise<T>;
  waitForCallback<T = string>(
    submitter: WaitForCallbackSubmitterFunc<Logger>,
    config?: WaitForCallbackConfig<T>,
  ): DurablePromise<T>;

  /**
   * Runs a child task, given by its type or its definition, and waits for its result.
   *
   * @example
   * ```ts
   * const summary = await ctx.invoke('summary', 'summarise', { url: 'https://example.com' });
   * ```
   */
  invoke<Input, Result>(
    name: Name,
    task: string | TaskDefinition<Input, Result>,
    input?: Input,
    config?: InvokeConfig<Input, Result>,
  ): DurablePromise<Result>;
  invoke<Input, Result>(
    task: string | TaskDefinition<Input, Result>,
    input?: Input,
    config?: InvokeConfig<Input, Result>,
  ): DurablePromise<Result>;

  /**
   * Asks the task's clients a question, and waits for one of the allowed actions.
   *
   * @example
   * ```ts
   * const { actionType } = await ctx.suspend('review', {
   *   reasonCode: 'approval_required',
   *   allowedActions: ['approve', 'reject'],
   *   timeout: { days: 3 },
   * });
   * ```
   */
  suspend<const Action extends string, Payload = JsonObject | undefined>(
    name: Name,
    config: SuspendConfig<Action, Payload>,
  ): DurablePromise<SuspensionAnswer<Action, Payload>>;
  suspend<const Action extends string, Payload = JsonObject | undefined>(
    config: SuspendConfig<Action, Payload>,
  ): DurablePromise<SuspensionAnswer<Action, Payload>>;

  /**
   * Gives the payload of the oldest signal of this name that has not been taken.
   *
   * @example
   * ```ts
   * const address = await ctx.waitForSignal<string>('address', { timeout: { hours: 1 } });
   * ```
   */
  waitForSignal<Payload = unknown>(name: string, config?: { timeout?: Duration }): DurablePromise<Payload>;

  /**
   * Starts the handler again with this input and no checkpoints, on the newest version. The task keeps its id, its events
   * and the signals that it has not taken. Whatever is still open is abandoned, and the promise never settles.
   *
   * @example
   * ```ts
   * import { defineTask } from 'taskreel';
   *
   * export const sum = defineTask({
   *   type: 'sum',
   *   async run({ total }: { total: number }, ctx) {
   *     const amount = await ctx.waitForSignal<number>('add');
   *     return ctx.continueWith({ total: total + amount });
   *   },
   * });
   * ```
   */
  continueWith(input: Input): Promise<never>;

  /** Reports 0 to 100 percent. Like `message`, it is not an operation, and a replay does not repeat it. */
  progress(percent: number, details?: ProgressDetails): void;
  /** Sends clients a `TASK_MESSAGE` event. A replay does not repeat it. */
  message(text: string, level?: MessageLevel): void;

  /** Like `configureSerdes`, it applies to this context and to the child contexts made after it. */
  configureLogger(config: LoggerConfig<Logger>): void;
  /** Sets how results are stored, where an operation has no `serdes` of its own. */
  configureSerdes(config: SerdesConfig): void;
}

export interface TaskConcurrency {
  /** How many tasks of this type, or of each key, may be under way at once. */
  limit: number;
  /** `"owner"`, `"conversation"`, or a path into the input such as `"input.accountId"`. */
  key?: string;
  /** At the limit, a new task waits (`queue`, the default), is refused with 409, or cancels its owner's oldest. */
  onConflict?: 'queue' | 'reject' | 'replace';
  /** With `release`, a task gives up its slot while it is parked, and queues again to go on. The default is `hold`. */
  whileParked?: 'hold' | 'release';
}

/** `Input` is what a client sends, before the schema's defaults and transforms. */
export interface TaskDefinition<Input = unknown, Result = unknown, Type extends string = string> {
  readonly type: Type;
  readonly version: string;
  readonly access?: TaskAccess;
  readonly mcp?: McpTool;
  readonly timeoutMs?: number;
  readonly concurrency?: TaskConcurrency;
  readonly cron?: { expression: string; timeZone: string; input?: Input };
  readonly input?: StandardSchemaV1<Input, unknown>;
  /** Draft 2020-12. */
  readonly inputJsonSchema?: Record<string, unknown>;
  /** Set by `defineAgent`. */
  readonly agent?: { followUp: FollowUp };
  /** The agents among its tools. Whatever runs it runs them too. */
  readonly subAgents?: readonly TaskDefinition[];
  run(input: unknown, context: DurableContext): Promise<Result>;
}

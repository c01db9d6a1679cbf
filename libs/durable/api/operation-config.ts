import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { MessageLevel, SuspensionKind } from '../../../protocol/events.js';
import type { DurablePromise } from './durable-promise.js';
import type { Duration } from './duration.js';
import type { DurableOperationError } from './errors.js';
import type { DurableContextLogger, DurableLogger } from './logger.js';
import type { RetryStrategy, WaitForConditionWaitStrategyFunc } from './retry-strategy.js';
import type { Serdes } from './serdes.js';
import type { Throttle } from './throttle.js';

/** What follows an attempt whose worker died. With `AtMostOncePerRetry`, the retry strategy always decides. */
export enum StepSemantics {
  AtMostOncePerRetry = 'AT_MOST_ONCE_PER_RETRY',
  AtLeastOncePerRetry = 'AT_LEAST_ONCE_PER_RETRY',
}

/** Which call made an operation. */
export enum OperationSubType {
  STEP = 'Step',
  WAIT = 'Wait',
  CALLBACK = 'Callback',
  RUN_IN_CHILD_CONTEXT = 'RunInChildContext',
  MAP = 'Map',
  MAP_ITERATION = 'MapIteration',
  PARALLEL = 'Parallel',
  PARALLEL_BRANCH = 'ParallelBranch',
  WAIT_FOR_CALLBACK = 'WaitForCallback',
  WAIT_FOR_CONDITION = 'WaitForCondition',
  CHAINED_INVOKE = 'ChainedInvoke',
  SUSPENSION = 'Suspension',
  SIGNAL = 'Signal',
}

export interface ProgressDetails {
  stage?: string;
  message?: string;
}

/** What a step's function is given for one attempt. */
export interface StepContext<Logger extends DurableLogger = DurableLogger> {
  readonly logger: DurableContextLogger<Logger>;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /** Aborts when this attempt's result is no longer wanted. */
  readonly signal: AbortSignal;
  /** The same for every attempt of this step, and different for every other step and task. */
  readonly idempotencyKey: string;
  /** Streams text, or any other JSON value, to the task's clients. Await it: it waits while the buffer is full. */
  write(textOrJson: unknown, options?: { name?: string }): Promise<void>;
  progress(percent: number, details?: ProgressDetails): void;
  message(text: string, level?: MessageLevel): void;
}

/** A step's work. It may run more than once, until its result is checkpointed. */
export type StepFunc<T, Logger extends DurableLogger = DurableLogger> = (step: StepContext<Logger>) => Promise<T> | T;

/** The options of `ctx.step`. */
export interface StepConfig<T> {
  /** `retryPresets.default` unless given. */
  retryStrategy?: RetryStrategy;
  semantics?: StepSemantics;
  serdes?: Serdes<T>;
  /** For each attempt. */
  timeout?: Duration;
  /** Each attempt waits for room in it. The task parks meanwhile. */
  throttle?: Throttle<T>;
  /** Labels the step in the task's history. `Step` unless given. */
  subType?: string;
}

/** One poll of `ctx.waitForCondition`: takes the last state and gives the next. */
export type WaitForConditionCheckFunc<T, Logger extends DurableLogger = DurableLogger> = (
  state: T,
  step: StepContext<Logger>,
) => Promise<T>;

/** The options of `ctx.waitForCondition`. */
export interface WaitForConditionConfig<T> {
  waitStrategy: WaitForConditionWaitStrategyFunc<T>;
  initialState: T;
  serdes?: Serdes<T>;
}

/** The options of `ctx.runInChildContext`. */
export interface ChildConfig<T> {
  serdes?: Serdes<T>;
  subType?: string;
  /** Accepted and unused: a large result is stored whole. */
  summaryGenerator?: (result: T) => string;
  errorMapper?: (error: DurableOperationError) => DurableOperationError;
  /** Records the operations inside the context, but not the context itself. */
  virtualContext?: boolean;
}

/** The options of `ctx.createCallback`. */
export interface CreateCallbackConfig<T = string> {
  timeout?: Duration;
  heartbeatTimeout?: Duration;
  serdes?: Omit<Serdes<T>, 'serialize'>;
  /** Labels the callback in the task's history. `Callback` unless given. */
  subType?: string;
}

export type CreateCallbackResult<T = string> = [result: DurablePromise<T>, callbackId: string];

/** The options of `ctx.waitForCallback`. Its `retryStrategy` is for the submitter. */
export interface WaitForCallbackConfig<T = string> extends Omit<CreateCallbackConfig<T>, 'subType'> {
  /** For the submitter. */
  retryStrategy?: RetryStrategy;
}

export type WaitForCallbackSubmitterFunc<Logger extends DurableLogger = DurableLogger> = (
  callbackId: string,
  step: StepContext<Logger>,
) => Promise<unknown>;

/** The options of `ctx.invoke`. */
export interface InvokeConfig<Input, Result> {
  /** Must produce JSON. */
  payloadSerdes?: Serdes<Input>;
  resultSerdes?: Serdes<Result>;
  /** Accepted and unused: a child task belongs to its parent's owner. */
  tenantId?: string;
}

/** The question that `ctx.suspend` asks. */
export interface SuspendConfig<Action extends string = string, Payload = Record<string, unknown> | undefined> {
  reasonCode: string;
  allowedActions: readonly Action[];
  /** With `operator`, the task's owner sees the question but cannot answer it. `owner` unless given. */
  answeredBy?: 'owner' | 'operator';
  /** `USER_ACTION_REQUIRED` unless given. */
  kind?: SuspensionKind;
  /** What the client needs to show the question. */
  interaction?: Record<string, unknown>;
  uiHints?: Record<string, unknown>;
  /** The version of `interaction`'s shape, for clients. 1 unless given. */
  schemaVersion?: number;
  timeout?: Duration;
  /** A Standard Schema or a JSON Schema. An action whose payload does not match is refused. */
  payloadSchema?: StandardSchemaV1<unknown, Payload> | { $schema?: string; type: 'object'; [keyword: string]: unknown };
}

/** The answer that `ctx.suspend` gives. */
export interface SuspensionAnswer<Action extends string = string, Payload = Record<string, unknown> | undefined> {
  actionType: Action;
  payload: Payload;
  metadata?: Record<string, unknown>;
  clientActionId: string;
  suspendId: string;
}

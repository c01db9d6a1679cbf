// For projects whose target is older than `ErrorOptions`.
/// <reference lib="es2022.error" preserve="true" />
const BRAND = Symbol.for('taskreel.error');

const OWN_CLASSES = new WeakSet<object>();

/** The handler and the worker may each load a copy of this package, so `instanceof` goes by the names in `keepNames`. */
class TaskreelError extends Error {
  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }

  get [BRAND](): true {
    return true;
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    if (typeof value !== 'object' || value === null || !(BRAND in value)) return false;
    // A user's subclass has only the name that a minifier left it, which another class may have too.
    if (!OWN_CLASSES.has(this)) return Object.prototype.isPrototypeOf.call(this.prototype, value);
    for (let link = Object.getPrototypeOf(value); link; link = Object.getPrototypeOf(link)) {
      if (link.constructor.name === this.name) return true;
    }
    return false;
  }
}

/** A minifier renames classes but not keys, so each class is given its key as its name. */
export function keepNames(classes: Record<string, object>): void {
  for (const [name, Class] of Object.entries(classes)) {
    OWN_CLASSES.add(Object.defineProperty(Class, 'name', { value: name }));
  }
}

/** Set on a `TaskError` that only repeats the message of another error, which nobody wrote for the task's clients. */
export const borrowedMessage: unique symbol = Symbol.for('taskreel.borrowedMessage');

/**
 * A failure with a code for the task's clients. A step that throws one is not retried unless it is `retryable`, and if
 * nothing catches it, `TASK_FAILED` carries its code.
 *
 * @example
 * ```ts
 * import { TaskError } from 'taskreel';
 *
 * throw new TaskError('The card was declined.', { code: 'CARD_DECLINED' });
 * ```
 */
export class TaskError extends TaskreelError {
  readonly code: string;
  readonly retryable: boolean;

  constructor(message: string, options: { code?: string; retryable?: boolean; cause?: unknown } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = String(options.code ?? 'TASK_ERROR');
    this.retryable = options.retryable === true;
  }
}

/** Pending operations reject with this when the task is cancelled or passes its `timeout`. */
export class TaskCancelledError extends TaskreelError {}

/** Given to the retry strategy when an attempt was cut off by the loss of its worker. */
export class StepInterruptedError extends TaskreelError {
  constructor(stepId?: string, stepName?: string) {
    const step = stepName ? `Step "${stepName}"` : stepId ? `Step ${stepId}` : 'The step';
    super(`${step} was interrupted: its worker stopped or crashed during the attempt.`);
  }
}

/** Given to the retry strategy when an attempt passes the step's `timeout`. */
export class StepTimeoutError extends TaskreelError {}

/** An error in Lambda's shape. */
export interface ErrorObject {
  ErrorType?: string;
  ErrorMessage?: string;
  ErrorData?: string;
  StackTrace?: string[];
}

const MAX_CAUSE_DEPTH = 10;

/** What a failed operation rejects with. It is built from the checkpoint, so a replay sees the same fields. */
export abstract class DurableOperationError extends TaskreelError {
  abstract readonly errorType: string;
  /** `code` is that of the error which was thrown, or of its first cause with one. */
  declare cause?: Error & { code?: string | number };
  errorData?: string;
  declare stackTrace?: string[];

  constructor(message?: string, cause?: Error, errorData?: string) {
    super(message || DEFAULT_MESSAGES[new.target.name] || 'Operation failed', cause && { cause });
    this.errorData = errorData;
  }

  static fromErrorObject(object: ErrorObject): DurableOperationError {
    const cause = new Error(object.ErrorMessage);
    cause.name = object.ErrorType || 'Error';
    cause.stack = object.StackTrace?.join('\n');
    const known = operationErrorClass(cause.name);
    return new (known ?? StepError)(object.ErrorMessage || (known ? '' : 'Unknown error'), cause, object.ErrorData);
  }

  toErrorObject(): ErrorObject {
    let data = this.errorData;
    for (let depth = 0, link: unknown = this.cause; depth < MAX_CAUSE_DEPTH && link instanceof Error; depth++) {
      if (link instanceof DurableOperationError) data ??= link.errorData;
      link = link.cause;
    }
    return { ErrorType: this.errorType, ErrorMessage: this.message, ErrorData: data, StackTrace: undefined };
  }
}

/** A step failed, after any retries. Its `cause` is rebuilt from the log, so test that by `name` or `code`. */
export class StepError extends DurableOperationError {
  readonly errorType = 'StepError';
}

/** The base of every error that a callback rejects with. */
export class CallbackError extends DurableOperationError {
  readonly errorType: string = 'CallbackError';
}

/** The outside system reported a failure to the callback. */
export class CallbackExternalError extends CallbackError {
  override readonly errorType = 'CallbackExternalError';
}

/** A callback passed its `timeout` or its `heartbeatTimeout`. */
export class CallbackTimeoutError extends CallbackError {
  override readonly errorType = 'CallbackTimeoutError';
}

/** The submitter of `ctx.waitForCallback` failed, after any retries. */
export class CallbackSubmitterError extends CallbackError {
  override readonly errorType = 'CallbackSubmitterError';
}

/** A child task could not start, failed or was cancelled. */
export class InvokeError extends DurableOperationError {
  readonly errorType = 'InvokeError';
}

/** The body of a child context, a map's item or a parallel branch threw. Its error is the `cause`. */
export class ChildContextError extends DurableOperationError {
  readonly errorType = 'ChildContextError';
}

/** One of the methods of `ctx.promise` rejected. The reason is the `cause`. */
export class PromiseCombinatorError extends DurableOperationError {
  readonly errorType = 'PromiseCombinatorError';
}

/** For code written for Lambda that names it. A failed `ctx.waitForCondition` rejects with a `StepError`. */
export class WaitForConditionError extends DurableOperationError {
  readonly errorType = 'WaitForConditionError';
}

/** A question was closed without a usable answer. */
export class SuspensionError extends DurableOperationError {
  readonly errorType: string = 'SuspensionError';
}

/** Nobody answered a question within its `timeout`. */
export class SuspensionExpiredError extends SuspensionError {
  override readonly errorType = 'SuspensionExpiredError';
}

/** No signal came within the `timeout` of `ctx.waitForSignal`. */
export class SignalTimeoutError extends DurableOperationError {
  readonly errorType = 'SignalTimeoutError';
}

const DEFAULT_MESSAGES: Record<string, string> = {
  StepError: 'Step failed',
  CallbackError: 'Callback failed',
  CallbackExternalError: 'Callback failed',
  CallbackTimeoutError: 'Callback timed out',
  CallbackSubmitterError: 'Callback submitter failed',
  InvokeError: 'Invoke failed',
  ChildContextError: 'Child context failed',
  PromiseCombinatorError: 'Promise combinator failed',
  WaitForConditionError: 'Wait for condition failed',
};

type OperationErrorClass = new (message?: string, cause?: Error, errorData?: string) => DurableOperationError;

const REVIVABLE = new Map<string, OperationErrorClass>(
  Object.entries({
    StepError,
    CallbackError,
    CallbackExternalError,
    CallbackTimeoutError,
    CallbackSubmitterError,
    InvokeError,
    ChildContextError,
    PromiseCombinatorError,
    WaitForConditionError,
    SuspensionError,
    SuspensionExpiredError,
    SignalTimeoutError,
  }),
);

keepNames({
  ...Object.fromEntries(REVIVABLE),
  TaskError,
  TaskCancelledError,
  StepInterruptedError,
  StepTimeoutError,
  DurableOperationError,
});

export function operationErrorClass(errorType: string): OperationErrorClass | undefined {
  return REVIVABLE.get(errorType);
}

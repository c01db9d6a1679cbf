// Temporal's workflow sandbox loads this file, so it imports nothing from Node.
import { withoutCredentials } from '../core/safe-text.js';
import { TaskError } from '../durable/api/errors.js';

/** The options of a `FlowError`. */
export interface FlowErrorOptions {
  /** Any name of yours, such as `NETWORK`. The default is `EXECUTION`. */
  errorType?: string;
  /** JSON. The failing step's id and attempt are added to it. */
  context?: Record<string, unknown>;
  nonRetryable?: boolean;
  cause?: unknown;
}

/** What of a `FlowError` crosses from one process to another. */
export interface FlowErrorRecord {
  message: string;
  errorType: string;
  context: Record<string, unknown>;
  nonRetryable: boolean;
}

/** The one error that steps and flows fail with, on every runtime. */
export class FlowError extends Error {
  override readonly name = 'FlowError';
  readonly errorType: string;
  readonly context: Record<string, unknown>;
  readonly nonRetryable: boolean;

  constructor(message: string, options: FlowErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.errorType = options.errorType ?? 'EXECUTION';
    this.context = options.context ?? {};
    this.nonRetryable = options.nonRetryable ?? false;
  }
}

/** Wraps whatever was thrown. The innermost step's context wins, so an error names the step that it came from. */
export function toFlowError(thrown: unknown, context: Record<string, unknown> = {}): FlowError {
  const error =
    thrown instanceof FlowError
      ? new FlowError(thrown.message, {
          errorType: thrown.errorType,
          nonRetryable: thrown.nonRetryable,
          context: { ...context, ...thrown.context },
          cause: thrown.cause,
        })
      : new FlowError(thrown instanceof Error ? thrown.message : String(thrown), {
          ...(thrown instanceof TaskError && { errorType: thrown.code, nonRetryable: !thrown.retryable }),
          context: { ...context, ...namesOf(thrown) },
          cause: thrown,
        });
  if (thrown instanceof Error) error.stack = thrown.stack;
  return error;
}

/** An error with no type of its own is one that a step let escape, so nobody wrote its message for clients. */
export function hasBorrowedMessage(error: FlowError): boolean {
  return error.errorType === 'EXECUTION';
}

export function withCause(message: string, cause?: FlowError): string {
  return cause ? `${message}: ${withoutCredentials(cause.message)}` : message;
}

function namesOf(thrown: unknown): Record<string, unknown> {
  if (!(thrown instanceof Error)) return {};
  // `fetch` keeps the system's code on the cause.
  const code = [thrown, thrown.cause].map((error) => Object(error).code).find((value) => typeof value === 'string');
  return { errorName: thrown.name, ...(code === undefined ? {} : { errorCode: code }) };
}

export function recordOfError({ message, errorType, context, nonRetryable }: FlowError): FlowErrorRecord {
  return { message, errorType, nonRetryable, context: Object.fromEntries(Object.entries(context).map(portableEntry)) };
}

/** A value that is not JSON must not hide the error that carries it. */
function portableEntry([key, value]: [string, unknown]): [string, unknown] {
  try {
    return [key, JSON.parse(JSON.stringify(value ?? null))];
  } catch {
    return [key, typeof value === 'bigint' ? String(value) : '[not JSON]'];
  }
}

export function errorOfRecord(record: FlowErrorRecord, cause?: unknown): FlowError {
  return new FlowError(record.message, { ...record, cause });
}

/** For work whose every attempt was cut off, which leaves no error of its own. */
export function interruptionError(name: string, cause: unknown): FlowError {
  return new FlowError(`"${name}" lost its worker on its last attempt.`, { errorType: 'INTERRUPTED', cause });
}

export function validationError(message: string, context?: Record<string, unknown>): FlowError {
  return new FlowError(message, { errorType: 'VALIDATION', nonRetryable: true, context });
}

import { inspect } from 'node:util';
import type { StoredError } from '../../core/checkpoint.js';
import { safeText } from '../../core/safe-text.js';
import { isObject } from '../api/argument.js';
import { borrowedMessage, DurableOperationError, TaskError } from '../api/errors.js';

const MAX_NAME_LENGTH = 255;
const MAX_TEXT_LENGTH = 16_384;
const MAX_DATA_LENGTH = 262_144;
/** In all, counting the members of an `AggregateError`. */
const MAX_CAUSES = 10;
const MAX_CAUSE_TEXT_LENGTH = 2048;
/** From where the runtime called a step, a stack is the same for every error. */
const RUNTIME_FRAMES = /\n +at .*attempt-loop\.[jt]s:\d[^]*/;

/** Takes anything that can be thrown, and never throws itself. Only the message can reach a task's clients. */
export function storeError(thrown: unknown): StoredError {
  const stored = describe(thrown, MAX_TEXT_LENGTH, new Set([thrown]));
  try {
    const data = dataOf(thrown);
    if (typeof data !== 'string') return stored;
    return { ...stored, data: data.length > MAX_DATA_LENGTH ? `${data.slice(0, MAX_DATA_LENGTH)}…` : data };
  } catch {
    return stored;
  }
}

function dataOf(thrown: unknown): unknown {
  if (thrown instanceof DurableOperationError) return thrown.toErrorObject().ErrorData;
  if (!(thrown instanceof TaskError)) return undefined;
  const borrowed = Reflect.get(thrown, borrowedMessage) === true || undefined;
  const code = safeText(thrown.code, MAX_NAME_LENGTH);
  return JSON.stringify({ taskError: { code, retryable: thrown.retryable, borrowed } });
}

function describe(thrown: unknown, maxLength: number, seen: Set<unknown>): StoredError {
  try {
    if (!isObject(thrown) || typeof thrown.message !== 'string') return describeValue(thrown, maxLength);
    const wraps = thrown instanceof DurableOperationError;
    // An operation's error only wraps the one that was thrown, and its own stack shows nothing but the runtime.
    const origin = wraps ? unwrap(thrown) : thrown;
    const nested = (value: unknown): StoredError[] =>
      value == null || seen.has(value) || seen.size > MAX_CAUSES
        ? []
        : [describe(value, MAX_CAUSE_TEXT_LENGTH, seen.add(value))];
    const [cause] = nested(origin.cause);
    const errors = Array.isArray(origin.errors) ? origin.errors.slice(0, MAX_CAUSES).flatMap(nested) : [];
    const code = codeOf(origin) ?? [cause, ...errors].find((each) => each?.code !== undefined)?.code;
    const message = thrown.message || [...new Set(errors.map((each) => each.message))].join('; ');
    return {
      name: safeText(String(wraps ? thrown.errorType : (thrown.name ?? 'Error')), MAX_NAME_LENGTH),
      message: safeText(message, maxLength),
      ...(typeof origin.stack === 'string' && { stack: safeText(origin.stack, maxLength).replace(RUNTIME_FRAMES, '') }),
      ...(code !== undefined && { code }),
      ...(cause && { cause }),
      ...(errors.length > 0 && { errors }),
    };
  } catch {
    return { name: 'Error', message: 'A value that cannot be read was thrown.' };
  }
}

/** An object may be a whole request or response, so its contents go in the stack, which only operators see. */
function describeValue(thrown: unknown, maxLength: number): StoredError {
  const text = safeText(typeof thrown === 'string' ? thrown : inspect(thrown), maxLength);
  if (Object(thrown) !== thrown) return { name: 'Error', message: text };
  const code = isObject(thrown) ? codeOf(thrown) : undefined;
  const message = 'A value that is not an Error was thrown.';
  return { name: 'Error', message, stack: `Thrown: ${text}`, ...(code !== undefined && { code }) };
}

function unwrap(wrapper: Record<string, unknown>): Record<string, unknown> {
  let link = wrapper;
  for (let depth = 0; depth < MAX_CAUSES && link instanceof DurableOperationError && isObject(link.cause); depth++) {
    link = link.cause;
  }
  return link;
}

function codeOf({ code }: Record<string, unknown>): StoredError['code'] {
  if (typeof code === 'string') return safeText(code, MAX_NAME_LENGTH);
  return typeof code === 'number' && Number.isFinite(code) ? code : undefined;
}

function rebuild({ name, message, stack, code, cause, errors }: StoredError): Error {
  const error = new Error(message, cause && { cause: rebuild(cause) });
  return Object.assign(
    error,
    { name, stack },
    code !== undefined && { code },
    errors && { errors: errors.map(rebuild) },
  );
}

export function plainError(stored: StoredError | undefined): Error | undefined {
  return stored && rebuild(stored);
}

export function operationError(stored: StoredError | undefined): DurableOperationError {
  const error = DurableOperationError.fromErrorObject({
    ErrorType: stored?.name,
    ErrorMessage: stored?.message,
    ErrorData: stored?.data,
  });
  if (!stored) return error;
  error.cause = rebuild({ ...stored, name: stored.name || 'Error' });
  // A context wraps this error once more, and `cause.code` should hold there too.
  return Object.assign(error, stored.code !== undefined && { code: stored.code });
}

export interface FailedOutcome {
  kind: 'failed';
  code: string;
  retryable: boolean;
  error: StoredError;
}

/** A `TaskError` keeps its code through steps, contexts and child tasks, because the code travels as error data. */
export function failedOutcome(thrown: unknown, code: string): FailedOutcome {
  const error = storeError(thrown);
  const own = taskErrorIn(error);
  return { kind: 'failed', code: own?.code ?? code, retryable: own?.retryable ?? false, error };
}

/** Whether the message is a `TaskError`'s own, which its author meant for the task's clients. */
export function isWrittenForClients(error: StoredError): boolean {
  return taskErrorIn(error)?.borrowed === false;
}

function taskErrorIn({ data = '' }: StoredError): { code: string; retryable: boolean; borrowed: boolean } | undefined {
  try {
    const { code, retryable, borrowed } = JSON.parse(data).taskError;
    if (typeof code !== 'string' || code === '') return undefined;
    return { code, retryable: retryable === true, borrowed: borrowed === true };
  } catch {
    // Any other error's data is free text.
    return undefined;
  }
}

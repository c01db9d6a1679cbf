import { inspect } from 'node:util';
import type { StoredError } from '../../core/checkpoint.js';
import { isObject } from '../api/argument.js';
import { DurableOperationError, TaskError } from '../api/errors.js';

const MAX_NAME_LENGTH = 255;
const MAX_TEXT_LENGTH = 16_384;
const MAX_DATA_LENGTH = 262_144;

function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** Takes anything that can be thrown, and never throws itself. */
export function storeError(thrown: unknown): StoredError {
  try {
    if (!isObject(thrown) || typeof thrown.message !== 'string') {
      return { name: 'Error', message: clip(typeof thrown === 'string' ? thrown : inspect(thrown), MAX_TEXT_LENGTH) };
    }
    let { name = 'Error', stack } = thrown;
    let data: unknown;
    if (thrown instanceof DurableOperationError) {
      ({ ErrorType: name, ErrorData: data } = thrown.toErrorObject());
      // The wrapper's own stack shows only the runtime.
      stack = thrown.cause?.stack ?? stack;
    } else if (thrown instanceof TaskError) {
      data = JSON.stringify({ taskError: { code: clip(thrown.code, MAX_NAME_LENGTH), retryable: thrown.retryable } });
    }
    return {
      name: clip(String(name), MAX_NAME_LENGTH),
      message: clip(thrown.message, MAX_TEXT_LENGTH),
      ...(typeof stack === 'string' && { stack: clip(stack, MAX_TEXT_LENGTH) }),
      ...(typeof data === 'string' && { data: clip(data, MAX_DATA_LENGTH) }),
    };
  } catch {
    return { name: 'Error', message: 'A value that cannot be read was thrown.' };
  }
}

export function plainError(stored: StoredError | undefined): Error | undefined {
  return stored && Object.assign(new Error(stored.message), { name: stored.name, stack: stored.stack });
}

export function operationError(stored: StoredError | undefined): DurableOperationError {
  return DurableOperationError.fromErrorObject({
    ErrorType: stored?.name,
    ErrorMessage: stored?.message,
    ErrorData: stored?.data,
    StackTrace: stored?.stack?.split('\n'),
  });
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
  return { kind: 'failed', code, retryable: false, ...taskErrorIn(error.data), error };
}

function taskErrorIn(data = ''): { code: string; retryable: boolean } | undefined {
  try {
    const { code, retryable } = JSON.parse(data).taskError;
    return typeof code === 'string' && code !== '' ? { code, retryable: retryable === true } : undefined;
  } catch {
    // Any other error's data is free text.
    return undefined;
  }
}

import type { StoredError } from '../core/checkpoint.js';
import type { ErrorObject } from '../durable/api/errors.js';

/** The error of a task or an operation, as a test reads it. */
export interface TestResultError {
  errorType: string | undefined;
  errorMessage: string | undefined;
  errorData: string | undefined;
  stackTrace: string[] | undefined;
}

export function toErrorObject({ name, message, data, stack }: Partial<StoredError>): ErrorObject {
  return { ErrorType: name, ErrorMessage: message, ErrorData: data, StackTrace: stack?.split('\n') };
}

export function toTestError({ name, message, data, stack }: Partial<StoredError>): TestResultError {
  return { errorType: name, errorMessage: message, errorData: data, stackTrace: stack?.split('\n') };
}

export function fromErrorObject(error: ErrorObject): StoredError {
  const { ErrorType: name = 'Error', ErrorMessage: message = '', ErrorData: data, StackTrace: lines } = error;
  return { name, message, data, stack: lines?.join('\n') };
}

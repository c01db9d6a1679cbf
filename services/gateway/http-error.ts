import type { z } from 'zod';
import { formatBytes, RefusalError } from '../../libs/core/index.js';
import { BrokerUnavailableError, StorageFullError } from '../../libs/store/index.js';
import { errorStatuses, type ErrorCode, type ErrorResponse, type FieldError } from '../../protocol/errors.js';

const MAX_FIELD_ERRORS = 20;
const MAX_FIELD_TEXT = 300;

interface HttpErrorOptions {
  details?: Record<string, unknown>;
  /** Sent as `Retry-After`. One second for a 429 or 503 unless given. */
  retryAfterSeconds?: number;
  cause?: unknown;
}

/** An error that the caller is meant to see. Routes and hooks throw it; the code decides the status. */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly code: ErrorCode;
  readonly status: number;
  readonly details: Record<string, unknown>;
  readonly retryAfterSeconds: number | undefined;

  constructor(code: ErrorCode, message: string, options: HttpErrorOptions = {}) {
    super(message, options);
    this.code = code;
    this.status = errorStatuses[code];
    this.details = options.details ?? {};
    this.retryAfterSeconds = options.retryAfterSeconds ?? (this.status === 429 || this.status === 503 ? 1 : undefined);
  }

  toResponse(): ErrorResponse {
    return { code: this.code, message: this.message, details: this.details, timestamp: new Date().toISOString() };
  }
}

/** The same answer for a task that does not exist and for someone else's. */
export function taskNotFound(): HttpError {
  return new HttpError('TASK_NOT_FOUND', 'Task not found.');
}

/** A stream is cut off at the limit, so of its size only `receivedBytes` is known. */
export function tooLarge(
  what: string,
  limitBytes: number,
  size: { actualBytes: number } | { receivedBytes: number },
): HttpError {
  const measure =
    'actualBytes' in size
      ? `is ${formatBytes(size.actualBytes)} (${size.actualBytes} bytes)`
      : `is at least ${size.receivedBytes} bytes`;
  const message = `${what} ${measure}; the limit is ${formatBytes(limitBytes)}.`;
  return new HttpError('PAYLOAD_TOO_LARGE', message, { details: { limitBytes, ...size } });
}

export function validationError(faults: readonly FieldError[]): HttpError {
  const errors = faults
    .slice(0, MAX_FIELD_ERRORS)
    .map(({ path, message }) => ({ path: path.slice(0, MAX_FIELD_TEXT), message: message.slice(0, MAX_FIELD_TEXT) }));
  const message = errors.map(({ path, message }) => `${path || 'body'}: ${message}`).join('; ');
  return new HttpError('REQUEST_VALIDATION_ERROR', message, { details: { errors } });
}

function missingField(issue: z.core.$ZodRawIssue): string | undefined {
  return issue.code === 'invalid_type' && issue.input === undefined ? 'is required' : undefined;
}

/** Checks a body, query or frame, and throws a 422 that names each faulty field. */
export function parseRequest<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const parsed = schema.safeParse(value, { error: missingField });
  if (parsed.success) return parsed.data;
  throw validationError(
    parsed.error.issues.flatMap((issue) =>
      issue.code === 'unrecognized_keys'
        ? issue.keys.map((key) => ({ path: [...issue.path, key].join('.'), message: 'is not a known field' }))
        : { path: issue.path.join('.'), message: issue.message },
    ),
  );
}

/** What the caller sees of any error. An unexpected one becomes a 500 that reveals nothing. */
export function toHttpError(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof RefusalError) return new HttpError(error.publicCode, error.message);
  if (error instanceof StorageFullError) {
    return new HttpError('STORAGE_FULL', error.message, { retryAfterSeconds: 30, cause: error });
  }
  if (error instanceof BrokerUnavailableError) {
    return new HttpError('SERVICE_UNAVAILABLE', `Storage is unavailable; send the request again. ${error.message}`, {
      cause: error,
    });
  }
  if (error instanceof Error && 'statusCode' in error && typeof error.statusCode === 'number') {
    if (error.statusCode === 415)
      return new HttpError('INVALID_REQUEST', 'Content-Type is malformed. Send application/json.');
    const code = FRAMEWORK_CODES[error.statusCode] ?? (error.statusCode < 500 ? 'INVALID_REQUEST' : undefined);
    if (code) return new HttpError(code, error.message, { cause: error });
  }
  return new HttpError('INTERNAL_ERROR', 'The gateway failed to handle the request. Its log has the cause.', {
    cause: error,
  });
}

/** For errors from Fastify, its plugins and a host's hooks, which carry a `statusCode`. */
const FRAMEWORK_CODES: Partial<Record<number, ErrorCode>> = {
  401: 'AUTHENTICATION_ERROR',
  403: 'FORBIDDEN',
  413: 'PAYLOAD_TOO_LARGE',
  429: 'RATE_LIMITED',
  503: 'SERVICE_UNAVAILABLE',
};

import { retryAfterMs } from '../transports/retry-after.js';
import { isRecord } from './chat-parts.js';

// The engine reads these marks. They go on the provider's own error, so that a `retryStrategy` still gets that.
const FAILURE = Symbol.for('taskreel.failure');
const RETRY_AFTER_MS = Symbol.for('taskreel.retryAfterMs');

/** What the task's clients are told. A provider's own words may quote a key, so only operators see those. */
interface Failure {
  code: string;
  message: string;
  retryable: boolean;
}

const FAILURES = {
  access: { code: 'MODEL_ACCESS_DENIED', message: 'The model is not available to this app.', retryable: false },
  tooLong: { code: 'MODEL_INPUT_TOO_LONG', message: 'The conversation is too long for the model.', retryable: false },
  refused: { code: 'MODEL_REQUEST_REFUSED', message: 'The model could not take this request.', retryable: false },
  busy: { code: 'MODEL_RATE_LIMITED', message: 'The model is busy. Try again in a moment.', retryable: true },
  down: { code: 'MODEL_UNAVAILABLE', message: 'The model did not answer. Try again in a moment.', retryable: true },
} satisfies Record<string, Failure>;

const PASSING_STATUSES = [408, 409, 425, 429];
const NO_ACCESS =
  /LoadAPIKey|LoadSetting|NoSuchModel|Authentication|insufficient_quota|invalid_api_key|permission_error/i;
const BAD_REQUEST =
  /^AI_(Invalid(Prompt|Argument|DataContent|MessageRole|ToolApproval)|Unsupported|MissingToolResults|MessageConversion)|invalid_request/;
const TOO_LONG = /context[ _](length|window|size)|prompt is too long/i;
const MAX_WAIT_MS = 24 * 60 * 60 * 1000;

/** Marks an error of a model call with whether to try again, how soon, and what to tell the user. */
export function markModelError(thrown: unknown): Error {
  const error =
    thrown instanceof Error && Object.isExtensible(thrown)
      ? thrown
      : new Error(typeof thrown === 'string' ? thrown : describe(thrown), { cause: thrown });
  // Unless `maxRetries` is 0, the AI SDK wraps the errors of its own attempts in a RetryError.
  const last = isRecord(thrown) && 'lastError' in thrown ? thrown.lastError : thrown;
  const facts = isRecord(last) ? last : {};
  return Object.defineProperties(error, {
    [FAILURE]: { value: failureOf(facts), configurable: true },
    [RETRY_AFTER_MS]: { value: askedWaitMs(facts), configurable: true },
  });
}

function describe(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : JSON.stringify(thrown);
}

function failureOf(error: Record<string, unknown>): Failure {
  const { statusCode, isRetryable, message, data } = error;
  const status = typeof statusCode === 'number' ? statusCode : 0;
  // An error in the middle of a stream has no status, only the provider's name for it.
  const body = isRecord(data) && isRecord(data.error) ? data.error : {};
  const names = [error.name, error.type, error.code, body.type, body.code].join(' ');
  if ([401, 402, 403, 404].includes(status) && isRetryable !== true) return FAILURES.access;
  if (NO_ACCESS.test(names)) return FAILURES.access;
  if (status === 429 || /rate_limit/.test(names)) return FAILURES.busy;
  const isRefused = status
    ? status >= 400 && status < 500 && !PASSING_STATUSES.includes(status)
    : BAD_REQUEST.test(names);
  if (!isRefused || isRetryable === true) return FAILURES.down;
  return status === 413 || TOO_LONG.test(`${names} ${String(message)}`) ? FAILURES.tooLong : FAILURES.refused;
}

function askedWaitMs({ responseHeaders, cause }: Record<string, unknown>): number | undefined {
  const given = responseHeaders ?? (isRecord(cause) ? cause.responseHeaders : undefined);
  if (!isRecord(given)) return undefined;
  const headers = new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), String(value)]));
  const waits = [Number(headers.get('retry-after-ms')), retryAfterMs(headers.get('retry-after')) ?? 0];
  const wait = waits.find((ms) => ms > 0);
  return wait && Math.min(Math.ceil(wait), MAX_WAIT_MS);
}

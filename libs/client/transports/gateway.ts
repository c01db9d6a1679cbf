import { Credentials, type TokenSource } from './credentials.js';
import { isRefusal, TaskreelError, toTaskreelError } from './errors.js';
import { retryAfterMs } from './retry-after.js';
import { Scope } from './scope.js';
import { backoffMs, resolveTiming, type Timing } from './timing.js';
import type { ErrorResponse } from './wire.js';

export interface GatewayOptions {
  /** Where the gateway is, such as `https://tasks.example.com`. In a page it may be a path, or `''` for its origin. */
  baseUrl: string;
  /** The prefix of the routes. Default `/api/v1`. */
  prefix?: string;
  /** A JWT, an API key or a task token. */
  token?: TokenSource;
  /** Sent with every request. The built-in WebSocket cannot send them, so with headers it is not used. */
  headers?: Record<string, string>;
  /** How often a request is tried before it fails. Default 6. Watching a task never gives up. */
  maxAttempts?: number;
  timing?: Partial<Timing>;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

interface Call {
  query?: Record<string, string | number | undefined>;
  /** Default: POST with a body, and otherwise GET. */
  method?: 'PUT' | 'DELETE';
  body?: object;
  accept?: string;
  signal?: AbortSignal;
}

const MAX_RETRY_AFTER_MS = 60_000;

/** The gateway as seen over HTTP. */
export class Gateway {
  readonly credentials: Credentials;
  readonly timing: Timing;
  /** The default, until a response says otherwise. */
  heartbeatMs = 15_000;

  constructor(private readonly options: GatewayOptions) {
    if (typeof options.baseUrl !== 'string' || !/^(https?:\/\/[^/?#]|\/|$)/i.test(options.baseUrl)) {
      throw new TypeError(`baseUrl must start with http://, https:// or /, but it is "${options.baseUrl}".`);
    }
    this.credentials = new Credentials(options.token);
    this.timing = resolveTiming(options.timing);
  }

  url(path: string, query: Call['query'] = {}): string {
    const { baseUrl } = this.options;
    const prefix = (this.options.prefix ?? '/api/v1').replace(/\/+$/, '');
    const trimmed = baseUrl.replace(/\/+$/, '');
    // Only the path may hold the prefix already: http://jobs is a host.
    const root = trimmed.replace(/^https?:\/\/[^/]*/i, '').endsWith(prefix) ? trimmed : trimmed + prefix;
    const pairs = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
    );
    const url = root + path + (pairs.length > 0 ? `?${pairs.join('&')}` : '');
    if (!url.startsWith('/')) return url;
    if (globalThis.location) return new URL(url, location.href).href;
    throw new TaskreelError('INVALID_REQUEST', `Outside a page, baseUrl must be a whole URL, not "${baseUrl}".`, {
      status: 400,
    });
  }

  /** One attempt. Resolves with a successful response whose body is unread. */
  async send(path: string, { method, query, body, accept = 'application/json', signal }: Call): Promise<Response> {
    const url = this.url(path, query);
    const token = await this.credentials.current();
    const headers: Record<string, string> = { ...this.options.headers, accept };
    if (token) headers.authorization = `Bearer ${token}`;
    const isJson = body !== undefined && !(body instanceof FormData);
    if (isJson) headers['content-type'] = 'application/json';

    const response = await (this.options.fetch ?? fetch)(url, {
      method: method ?? (body ? 'POST' : 'GET'),
      headers,
      body: isJson ? JSON.stringify(body) : body,
      signal,
    });
    this.heartbeatMs = Number(response.headers.get('taskreel-heartbeat-ms')) || this.heartbeatMs;
    if (response.ok) return response;
    if (response.status === 401) this.credentials.refuse(token);
    throw await readError(response);
  }

  /** Every attempt sends the same body, and so the same idempotency key. */
  async call<T>(path: string, call: Call): Promise<T> {
    const isUpload = call.body instanceof FormData;
    // A body that cannot be sent is the caller's mistake, and must not be retried as a network fault.
    if (!isUpload) JSON.stringify(call.body);
    const ms = isUpload ? Infinity : this.timing.requestMs;
    const reason = (): Error => new TaskreelError('TIMEOUT', `The gateway did not answer within ${ms} ms.`);
    let mayRenew = this.credentials.renewable;

    for (let attempt = 1; ; attempt++) {
      const scope = new Scope(call.signal);
      let error: TaskreelError;
      try {
        const answer = this.send(path, { ...call, signal: scope.signal }).then((response) => response.text());
        return parseJson<T>(await scope.race(answer, { ms, reason }));
      } catch (cause) {
        if (call.signal?.aborted) throw scope.reason;
        error = toTaskreelError(cause);
      } finally {
        scope.close();
      }

      if (error.status === 401 && mayRenew) {
        mayRenew = false;
        continue;
      }
      const isLast = attempt >= (this.options.maxAttempts ?? 6) || (error.retryAfterMs ?? 0) > MAX_RETRY_AFTER_MS;
      if (isLast || isRefusal(error)) throw error;
      const pause = new Scope(call.signal);
      await pause.sleep(backoffMs(this.timing, attempt, error.retryAfterMs));
      pause.close();
    }
  }
}

/** One segment of a route. A URL drops `.` and `..` however they are escaped, which would reach another route. */
export function segment(what: string, value: string): string {
  if (typeof value === 'string' && !/^\.{0,2}$/.test(value)) return encodeURIComponent(value);
  throw new TypeError(`${what} cannot be ${JSON.stringify(value)}.`);
}

export function parseJson<T>(text: string): T {
  try {
    return JSON.parse(text) as T;
  } catch (cause) {
    throw new TaskreelError('UNEXPECTED_RESPONSE', `Expected JSON from the gateway, but got: ${text.slice(0, 80)}`, {
      cause,
    });
  }
}

async function readError(response: Response): Promise<TaskreelError> {
  const { status } = response;
  const waitMs = retryAfterMs(response.headers.get('retry-after'));

  const text = await response.text();
  let body: Partial<ErrorResponse> | null = null;
  try {
    body = parseJson(text);
  } catch {
    // A proxy's error page.
  }
  if (typeof body?.code === 'string' && typeof body.message === 'string') {
    return new TaskreelError(body.code, body.message, { status, retryAfterMs: waitMs, details: body.details });
  }
  return new TaskreelError('UNEXPECTED_RESPONSE', `HTTP ${status} from ${response.url.split('?')[0]}`, {
    status,
    retryAfterMs: waitMs,
    details: { ...body },
  });
}

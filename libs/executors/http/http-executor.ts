import type { IncomingMessage } from 'node:http';
import { retryAfterMs } from '../../client/transports/retry-after.js';
import { checkCount, checkOptions, refuse } from '../../durable/api/argument.js';
import { timeoutToMs, type Duration } from '../../durable/api/duration.js';
import { ExecutorError } from '../executor-error.js';
import type { ExecutorHealth, ExecutorTask, Submission, TaskExecutor } from '../executor.js';
import { isFinalUpdate, parseUpdate, type ExecutorUpdate } from '../update.js';
import { Exchange } from './exchange.js';
import { readNdjson } from './ndjson.js';
import { requestBody } from './request-body.js';
import { signatureHeaders, signingKey } from './signature.js';

const MIB = 1024 * 1024;
const HEALTH_TIMEOUT_MS = 5000;
const MAX_TIMER_MS = 2 ** 31 - 1;
const OPTIONS = ['url', 'secret', 'headers', 'idleTimeout', 'maxLineBytes', 'maxAttachmentBytes'];

/** Where an HTTP executor is, how requests to it are signed, and the limits on the exchange. */
export interface HttpExecutorOptions {
  url: string | URL;
  /** Shared with the server; at least 16 bytes. Undefined is refused, so an environment variable can be passed as it is. */
  secret: string | undefined;
  /** Added to each request, such as a proxy's credentials. */
  headers?: Record<string, string>;
  /** How long the server may stay silent. Default: 60 seconds. */
  idleTimeout?: Duration;
  /** Default: 16 MiB. */
  maxLineBytes?: number;
  /** For all of a task's attachments together. Default: 32 MiB. */
  maxAttachmentBytes?: number;
}

/** Posts each task, signed, to one URL and reads its updates from the response, one JSON object per line. */
export class HttpTaskExecutor implements TaskExecutor {
  readonly resumable = false;

  readonly #url: URL;
  readonly #key: Buffer;
  readonly #headers: Record<string, string>;
  readonly #idleTimeoutMs: number;
  readonly #maxLineBytes: number;
  readonly #maxAttachmentBytes: number;
  readonly #open = new Map<Exchange, string>();

  constructor(options: HttpExecutorOptions) {
    checkOptions(options, 'HttpTaskExecutor', OPTIONS);
    checkCount(options.maxLineBytes, 'maxLineBytes', 1);
    checkCount(options.maxAttachmentBytes, 'maxAttachmentBytes', 0);
    this.#url = httpUrl(options.url);
    this.#key = signingKey(options.secret);
    this.#headers = Object.fromEntries(new Headers(options.headers));
    this.#idleTimeoutMs = Math.min(MAX_TIMER_MS, timeoutToMs(options.idleTimeout, 'idleTimeout') ?? 60_000);
    this.#maxLineBytes = options.maxLineBytes ?? 16 * MIB;
    this.#maxAttachmentBytes = options.maxAttachmentBytes ?? 32 * MIB;
  }

  async *submit(task: ExecutorTask, submission: Submission): AsyncGenerator<ExecutorUpdate> {
    const body = await requestBody(task, submission, this.#maxAttachmentBytes);
    const exchange = new Exchange(this.#url, {
      method: 'POST',
      headers: {
        ...this.#headers,
        'content-type': 'application/json',
        accept: 'application/x-ndjson',
        'accept-encoding': 'identity',
        ...signatureHeaders(this.#key, body),
      },
      body,
      idleTimeoutMs: this.#idleTimeoutMs,
      signal: submission.signal,
    });
    this.#open.set(exchange, task.id);
    try {
      const response = await exchange.response();
      if (!succeeded(response)) throw refusal(response);
      for await (const value of readNdjson(exchange.read(response), this.#maxLineBytes)) {
        const update = parseUpdate(value);
        yield update;
        if (isFinalUpdate(update)) return;
      }
    } finally {
      this.#open.delete(exchange);
      exchange.close();
    }
  }

  async requestCancellation(task: ExecutorTask): Promise<void> {
    for (const [exchange, taskId] of this.#open) if (taskId === task.id) exchange.close();
  }

  /** Sends a GET to the same URL. A route that takes only POST answers 405, which shows that it is there. */
  async checkHealth(): Promise<ExecutorHealth> {
    const options = { method: 'GET', headers: this.#headers, idleTimeoutMs: HEALTH_TIMEOUT_MS } as const;
    const exchange = new Exchange(this.#url, options);
    try {
      const response = await exchange.response();
      if (succeeded(response) || response.statusCode === 405) return { healthy: true };
      return { healthy: false, detail: `The executor answered ${response.statusCode}.` };
    } catch (error) {
      return { healthy: false, detail: (error as Error).message };
    } finally {
      exchange.close();
    }
  }
}

function httpUrl(value: string | URL): URL {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  return refuse('The url of an HTTP executor', value, 'an address that starts with http:// or https://');
}

function succeeded({ statusCode = 0 }: IncomingMessage): boolean {
  return statusCode >= 200 && statusCode < 300;
}

function refusal({ statusCode = 0, headers }: IncomingMessage): ExecutorError {
  const answer = `The executor answered ${statusCode}.`;
  if (statusCode === 408 || statusCode === 429 || statusCode >= 500) {
    return new ExecutorError(answer, { retryable: true, retryAfterMs: retryAfterMs(headers['retry-after']) });
  }
  return new ExecutorError(answer + adviceOn(statusCode), { code: 'EXECUTOR_REFUSED', retryable: false });
}

function adviceOn(statusCode: number): string {
  if (statusCode < 400) return ' Redirects are not followed: give the final URL, with or without its last slash.';
  if (statusCode === 401) return ' Check that it has the same secret, and that the two clocks agree.';
  if (statusCode === 404) return ' Check the URL, and that the server handles this task type.';
  return '';
}

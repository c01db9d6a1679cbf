import { once } from 'node:events';
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { ExecutorError } from '../executor-error.js';

export interface ExchangeOptions {
  method: 'GET' | 'POST';
  headers: Record<string, string>;
  body?: Buffer;
  idleTimeoutMs: number;
  signal?: AbortSignal;
}

/**
 * One request on a connection of its own. It does not use `fetch`, which ends a response after five silent minutes
 * whatever the time-out. Its errors reach the task's owner, so only their causes name the address.
 */
export class Exchange {
  readonly #request: ClientRequest;
  readonly #options: ExchangeOptions;
  #timedOut = false;

  constructor(url: URL, options: ExchangeOptions) {
    const { method, headers, body, signal } = options;
    this.#options = options;
    this.#request = (url.protocol === 'https:' ? https : http).request(url, { method, headers, signal, agent: false });
    // Once the response has begun, reading it reports the same fault.
    this.#request.on('error', () => undefined);
    this.#request.end(body);
  }

  async response(): Promise<IncomingMessage> {
    const [response] = await this.#await(once(this.#request, 'response'), 'The executor could not be reached');
    return response as IncomingMessage;
  }

  async *read(response: IncomingMessage): AsyncGenerator<Buffer> {
    const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
    for (;;) {
      const next = await this.#await(chunks.next(), "The executor's response broke off");
      if (next.done) return;
      yield next.value;
    }
  }

  close(): void {
    this.#request.destroy();
  }

  /** Only time spent waiting for the server is idle: a reader that is held back does not time out. */
  async #await<T>(pending: Promise<T>, fault: string): Promise<T> {
    const { idleTimeoutMs, signal } = this.#options;
    const timer = setTimeout(() => {
      this.#timedOut = true;
      this.#request.destroy();
    }, idleTimeoutMs);
    try {
      return await pending;
    } catch (cause) {
      signal?.throwIfAborted();
      const message = this.#timedOut
        ? `The executor sent nothing for ${idleTimeoutMs} ms (idleTimeout).`
        : `${fault} (${(cause as NodeJS.ErrnoException).code ?? 'no error code'}).`;
      throw new ExecutorError(message, { retryable: true, cause });
    } finally {
      clearTimeout(timer);
    }
  }
}

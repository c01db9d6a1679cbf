import { createHmac } from 'node:crypto';
import * as http from 'node:http';
import * as https from 'node:https';
import { retryAfterMs } from '../../../libs/process/index.js';

export interface Failure {
  /** Never holds the URL, which may be a credential, or anything of the answer's body. */
  reason: string;
  /** The receiver answered 410, which asks for no further attempt. */
  gone?: boolean;
  retryAfterMs?: number;
}

/** The operator's endpoint, spoken to as Standard Webhooks says. */
export class Receiver {
  private readonly url: URL;
  private readonly keys: Buffer[];
  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;

  constructor(
    url: string,
    secrets: readonly string[],
    private readonly timeoutMs: number,
  ) {
    this.url = new URL(url);
    this.keys = secrets.map((secret) => Buffer.from(secret.slice('whsec_'.length), 'base64'));
    this.transport = this.url.protocol === 'https:' ? https : http;
    // Idle connections are closed before a server usually does it, so that no attempt meets one that is closing.
    this.agent = new this.transport.Agent({ keepAlive: true, timeout: 2000 });
  }

  /** One attempt. Resolves with nothing if the answer is 2xx. */
  post(id: string, body: string): Promise<Failure | undefined> {
    const timestamp = Math.floor(Date.now() / 1000);
    const sign = (key: Buffer): string =>
      createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
    const headers = {
      'content-type': 'application/json',
      'user-agent': 'Taskreel',
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      'webhook-signature': this.keys.map((key) => `v1,${sign(key)}`).join(' '),
    };
    return new Promise((resolve) => {
      let outcome: Failure | undefined = { reason: `The receiver did not answer within ${this.timeoutMs} ms.` };
      let settled = false;
      const request = this.transport.request(this.url, { method: 'POST', headers, agent: this.agent }, (response) => {
        settled = true;
        outcome = failureOf(response);
        response.on('error', () => undefined).resume();
      });
      // It also ends an answer whose body never does.
      const timer = setTimeout(() => {
        settled = true;
        request.destroy();
      }, this.timeoutMs);
      request.on('error', ({ code, name }: NodeJS.ErrnoException) => {
        if (!settled) outcome = { reason: `The receiver could not be reached: ${code ?? name}.` };
      });
      request.on('close', () => {
        clearTimeout(timer);
        resolve(outcome);
      });
      request.end(body);
    });
  }

  /** Cuts off the attempts under way. */
  close(): void {
    this.agent.destroy();
  }
}

function failureOf({ statusCode = 0, headers }: http.IncomingMessage): Failure | undefined {
  if (statusCode >= 200 && statusCode < 300) return undefined;
  const note = statusCode >= 300 && statusCode < 400 ? ' Redirects are not followed.' : '';
  return {
    reason: `The receiver answered ${statusCode}.${note}`,
    gone: statusCode === 410,
    retryAfterMs: retryAfterMs(headers['retry-after']) || undefined,
  };
}

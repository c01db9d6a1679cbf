import { brokerError, type ApiError } from './api-error.js';
import type { Requests } from './requests.js';

export function apiPrefix(domain: string | undefined): string {
  return domain === undefined ? '$JS.API.' : `$JS.${domain}.API.`;
}

/** JetStream's API, of the server that we are connected to or of a named domain behind it. */
export class JetStreamApi {
  readonly prefix: string;

  constructor(
    private readonly requests: Requests,
    readonly domain: string | undefined,
  ) {
    this.prefix = apiPrefix(domain);
  }

  /** Undefined if the answer is one of the `expected` errors. */
  async call<Reply>(call: string, body?: object, expected: number[] = []): Promise<Reply | undefined> {
    const message = await this.requests.one(this.prefix + call, body ? JSON.stringify(body) : '');
    const reply = message.json<Reply & { error?: ApiError }>();
    if (!reply.error) return reply;
    if (expected.includes(reply.error.err_code)) return undefined;
    throw this.refusal(this.prefix + call, reply.error);
  }

  /** The error to throw. It is noted, so that one which keeps coming back is logged. */
  refusal(subject: string, answer: ApiError): Error {
    const error = brokerError(answer);
    this.requests.failed(subject, error);
    return error;
  }

  /** Where to publish a stream's message. NATS keeps a bucket's subjects from crossing into another domain. */
  addressOf(subject: string): string {
    return this.domain !== undefined && subject.startsWith('$KV.') ? this.prefix + subject : subject;
  }
}

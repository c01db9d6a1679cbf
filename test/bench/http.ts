import { Pool, type Dispatcher } from 'undici';

type Headers = Record<string, string>;
export type OnToken = (index: number) => void;

interface Following {
  headers?: Headers;
  /** Makes it a POST. */
  body?: unknown;
  /** Text that must come after the last token. What comes there may repeat the answer. */
  ending?: string;
  onToken?: OnToken;
  onOpen?: () => void;
}

function requestOf(path: string, body: unknown, headers: Headers = {}): Dispatcher.DispatchOptions {
  if (body === undefined) return { path, method: 'GET', headers };
  const json = { ...headers, 'content-type': 'application/json' };
  return { path, method: 'POST', body: JSON.stringify(body), headers: json };
}

/** The load generator's only client, for every system. */
export class Http {
  private readonly pool: Pool;

  constructor(readonly port: number) {
    this.pool = new Pool(`http://127.0.0.1:${port}`, { keepAliveTimeout: 60_000 });
  }

  private send(
    request: Dispatcher.DispatchOptions,
    onText: (text: string) => void,
    onOpen?: () => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      let status = 0;
      let refusal = '';
      this.pool.dispatch(request, {
        onRequestStart: () => undefined,
        onResponseStart(_, code) {
          status = code;
          onOpen?.();
        },
        onResponseData(_, chunk) {
          if (status < 300) onText(chunk.toString('latin1'));
          else refusal += chunk.toString();
        },
        onResponseEnd: () =>
          status < 300 ? resolve() : reject(new Error(`${request.path} answered ${status}: ${refusal}`)),
        onResponseError: (_, error) => reject(error),
      });
    });
  }

  /** A POST if there is a body. Rejects unless the status is 2xx. */
  async json<Answer>(path: string, body?: unknown, headers: Headers = {}): Promise<Answer> {
    let answer = '';
    await this.send(requestOf(path, body, headers), (text) => (answer += text));
    return JSON.parse(answer || 'null') as Answer;
  }

  /** Reads SSE to its end. Rejects unless each token came once, in order, in an event of its own. */
  async follow(path: string, tokens: number, options: Following): Promise<void> {
    const { ending } = options;
    let rest = '';
    let next = 0;
    const onText = (chunk: string): void => {
      const text = rest + chunk;
      let from = 0;
      for (let end; (end = text.indexOf('\n\n', from)) >= 0; from = end + 2) {
        if (ending && next === tokens) break;
        const mark = text.indexOf('~', from);
        if (mark < 0 || mark > end) continue;
        if (!text.startsWith(`~${next}~`, mark)) throw new Error(`Expected token ${next}: ${text.slice(from, end)}`);
        options.onToken?.(next);
        next++;
      }
      rest = text.slice(from);
    };
    await this.send(requestOf(path, options.body, options.headers), onText, options.onOpen);
    if (next !== tokens) throw new Error(`${path} ended after ${next} of ${tokens} tokens.`);
    if (ending && !rest.includes(ending)) throw new Error(`${path} ended without ${ending}: ${rest.slice(-500)}`);
  }
}

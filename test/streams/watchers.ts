import { EventEmitter, once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { expect } from 'vitest';
import { WebSocket, type ClientOptions } from 'ws';
import { mintToken } from '../support/api.js';

export const TRANSPORTS = ['poll', 'sse', 'websocket'] as const;
export type Transport = (typeof TRANSPORTS)[number];

/** For `expect.poll`, on a machine that may be very busy. */
export const PATIENT = { timeout: 30_000, interval: 10 };

export interface WatchOptions {
  after?: string;
  /** Alice's by default; null for none. */
  token?: string | null;
  headers?: Record<string, string>;
  /** More of the query string. */
  query?: string;
}

/** What one plain connection received. It never retries, so it hides no fault. */
export class Watcher extends EventEmitter {
  readonly frames: any[] = [];
  readonly events: any[] = [];
  /** An HTTP status or a close code, or 0 for a broken connection. */
  outcome: number | undefined;
  /** An error's body or a close frame's reason. */
  reason = '';
  close: () => void = () => undefined;

  receive(frame: any) {
    this.frames.push(frame);
    if (frame.type.startsWith('TASK_')) this.events.push(frame);
    this.emit('change');
  }

  finish(outcome: number, reason = '') {
    if (this.outcome !== undefined) return;
    this.outcome = outcome;
    this.reason = reason;
    this.emit('change');
  }

  async until(condition: (watcher: this) => unknown) {
    while (!condition(this)) {
      if (this.outcome !== undefined) throw new Error(`The stream ended too soon: ${this.outcome} ${this.reason}`);
      await once(this, 'change');
    }
    return this;
  }

  ended() {
    return this.until(() => this.outcome !== undefined);
  }

  ofType(type: string) {
    return this.frames.filter((frame) => frame.type === type);
  }

  /** The texts that stand once resets are applied, by the output's name. */
  get texts(): Record<string, string> {
    const outputs = new Map<string, [string, string]>();
    for (const { type, payload } of this.events) {
      if (type === 'TASK_OUTPUT_RESET') outputs.delete(payload.outputId);
      if (type !== 'TASK_OUTPUT') continue;
      outputs.set(payload.outputId, [payload.name, (outputs.get(payload.outputId)?.[1] ?? '') + payload.text]);
    }
    return Object.fromEntries(outputs.values());
  }
}

async function headersFor({ token, headers }: WatchOptions) {
  return { ...(token !== null && { authorization: `Bearer ${token ?? (await mintToken())}` }), ...headers };
}

export async function textOf(response: IncomingMessage) {
  let text = '';
  for await (const chunk of response.setEncoding('utf8')) text += chunk;
  return text;
}

/** A socket that has sent nothing yet. Resolves once it is open or refused. */
export async function openSocket(url: string, options: WatchOptions & { protocols?: string[] } & ClientOptions = {}) {
  const socket = new WebSocket(
    `${url.replace('http', 'ws')}/api/v1/tasks/ws?${options.query ?? ''}`,
    options.protocols,
    {
      headers: await headersFor(options),
      origin: options.origin,
    },
  );
  const watcher = Object.assign(new Watcher(), { socket, send: (frame: object) => socket.send(JSON.stringify(frame)) });
  watcher.close = () => socket.terminate();
  socket.on('message', (data) => watcher.receive(JSON.parse(String(data))));
  socket.on('close', (code, reason) => watcher.finish(code, String(reason)));
  socket.on('unexpected-response', async (_request, response) => {
    watcher.finish(response.statusCode!, await textOf(response));
    socket.terminate();
  });
  socket.on('open', () => watcher.emit('change'));
  socket.on('error', () => undefined);
  return watcher.until(() => socket.readyState === WebSocket.OPEN || watcher.outcome !== undefined);
}

export async function watchSocket(url: string, taskId: string, options: WatchOptions = {}) {
  const watcher = await openSocket(url, options);
  if (watcher.outcome === undefined) watcher.send({ action: 'subscribe', taskId, lastEventId: options.after ?? null });
  return watcher;
}

export async function watchSse(url: string, taskId: string, options: WatchOptions = {}) {
  const after = options.after === undefined ? '' : `lastEventId=${encodeURIComponent(options.after)}&`;
  const request = get(`${url}/api/v1/tasks/${taskId}/events/stream?${after}${options.query ?? ''}`, {
    headers: await headersFor(options),
  });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const watcher = Object.assign(new Watcher(), { response, close: () => void request.destroy() });
  request.on('error', () => watcher.finish(0));
  response.on('error', () => watcher.finish(0));
  let rest = '';
  response.setEncoding('utf8').on('data', (text: string) => {
    const blocks = (rest + text).split('\n\n');
    rest = blocks.pop()!;
    for (const block of blocks) {
      const [, id, data] = /^(?:id: ([^\r\n]+)\n)?data: ([^\r\n]+)$/.exec(block)!;
      const frame = JSON.parse(data!);
      if (id !== (frame.type === 'HEARTBEAT' ? undefined : frame.eventId)) expect.unreachable(`Wrong id in ${block}`);
      watcher.receive(frame);
    }
  });
  response.on('end', () => watcher.finish(response.statusCode!, rest));
  return watcher;
}

async function watchByPolling(url: string, taskId: string, options: WatchOptions = {}) {
  const abort = new AbortController();
  const watcher = Object.assign(new Watcher(), { close: () => abort.abort() });
  const headers = await headersFor(options);
  async function poll(after: string | null | undefined) {
    for (;;) {
      const cursor = after == null ? '' : `afterEventId=${encodeURIComponent(after)}&`;
      const query = `${cursor}waitTimeoutMs=20000&maxEvents=500&${options.query ?? ''}`;
      const response = await fetch(`${url}/api/v1/tasks/${taskId}/events?${query}`, { headers, signal: abort.signal });
      if (!response.ok) return watcher.finish(response.status, await response.text());
      const page = await response.json();
      for (const event of page.events) watcher.receive(event);
      if (response.headers.has('taskreel-ended')) return watcher.finish(200);
      after = page.nextAfterEventId;
    }
  }
  poll(options.after).catch(() => watcher.finish(0));
  return watcher;
}

export function watch(transport: Transport, url: string, taskId: string, options?: WatchOptions): Promise<Watcher> {
  return { poll: watchByPolling, sse: watchSse, websocket: watchSocket }[transport](url, taskId, options);
}

export async function readAll(transport: Transport, url: string, taskId: string, options?: WatchOptions) {
  return (await watch(transport, url, taskId, options)).ended();
}

/** The ids that follow a cursor in a finished task. It parses no event, so that it can be called thousands of times. */
export async function idsAfter(transport: Transport, url: string, taskId: string, after: string, token: string) {
  const idsIn = (text: string) => Array.from(text.matchAll(/"eventId":"(\d+-\d+)"/g), (match) => match[1]!);
  const headers = await headersFor({ token });
  if (transport === 'websocket') {
    const socket = new WebSocket(`${url.replace('http', 'ws')}/api/v1/tasks/ws`, { headers });
    const frames: Buffer[] = [];
    socket.on('open', () => socket.send(JSON.stringify({ action: 'subscribe', taskId, lastEventId: after })));
    await once(
      socket.on('message', (frame: Buffer) => frames.push(frame)),
      'close',
    );
    return idsIn(Buffer.concat(frames).toString());
  }
  const ids: string[] = [];
  for (;;) {
    const query =
      transport === 'sse' ? `/stream?lastEventId=${after}` : `?limit=500&afterEventId=${ids.at(-1) ?? after}`;
    const [response] = await once(get(`${url}/api/v1/tasks/${taskId}/events${query}`, { headers }), 'response');
    const page = idsIn(await textOf(response));
    ids.push(...page);
    if (transport === 'sse' || page.length === 0 || 'taskreel-ended' in response.headers) return ids;
  }
}

export const OUTCOMES = {
  poll: { done: 200, atEnd: 200, malformed: 400, notFound: 404, gone: 410 },
  sse: { done: 200, atEnd: 204, malformed: 400, notFound: 404, gone: 410 },
  websocket: { done: 1000, atEnd: 1000, malformed: 1008, notFound: 4404, gone: 4410 },
};

import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import {
  executorContract,
  executorTask,
  Stops,
  textOf,
  typesOf,
  whenOutput,
} from '../../../test/contracts/executor-contract.js';
import { HttpTaskExecutor, type HttpExecutorOptions } from '../index.js';

const secret = 'a secret for tests and no more';
const line = (update: object) => `${JSON.stringify(update)}\n`;
const DONE = line({ kind: 'completed', result: 'done' });

type Handler = (task: any, response: ServerResponse) => unknown;

async function listen(handler: Handler) {
  const requests: { headers: IncomingMessage['headers']; body: string }[] = [];
  const server = createServer(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(405).end();
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    requests.push({ headers: request.headers, body });
    return handler(JSON.parse(body), response);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const close = () => void server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/tasks`, requests, close };
}

async function serve(handler: Handler, options: Partial<HttpExecutorOptions> = {}) {
  const server = await listen(handler);
  onTestFinished(server.close);
  return { ...server, executor: new HttpTaskExecutor({ url: server.url, secret, ...options }) };
}

executorContract('the HTTP executor', async () => {
  const stops = new Stops();
  const { url, close } = await listen(({ taskId, input }, response) => {
    for (const update of input.updates) response.write(line(update));
    if (input.hang) response.on('close', () => stops.record(taskId));
    else response.end();
  });
  return { executor: new HttpTaskExecutor({ url, secret }), stopped: stops.stopped, close };
});

const attachment = {
  name: 'é.bin',
  contentType: 'a/b',
  sizeBytes: 2,
  sha256: '',
  stream: () => new Blob([Uint8Array.of(0, 255)]).stream(),
};

it('posts the task with its attachments, signed', async () => {
  const { executor, requests } = await serve((_, response) => response.end(DONE), { headers: { 'X-Proxy': 'key' } });
  const info = { id: 't1', ownerId: 'owner', metadata: { app: 'web' }, attachments: [attachment] };
  await executorTask({ executor }, { input: { text: '你好' }, task: info }).run();

  const { headers, body } = requests[0]!;
  expect(JSON.parse(body)).toEqual({
    taskId: 't1',
    taskType: 'local',
    ownerId: 'owner',
    conversationId: null,
    input: { text: '你好' },
    metadata: { app: 'web' },
    attachments: [{ name: 'é.bin', contentType: 'a/b', content: 'AP8=' }],
    attempt: 1,
    idempotencyKey: expect.any(String),
  });
  const signed = `${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`;
  expect(headers['webhook-signature']).toBe(`v1,${createHmac('sha256', secret).update(signed).digest('base64')}`);
  expect(headers['x-proxy']).toBe('key');
});

it.each<[string, (response: ServerResponse) => unknown]>([
  ['loses its connection', (response) => response.destroy()],
  ['ends with no final update', (response) => response.end()],
  ['ends in the middle of a line', (response) => response.end('{"kind":"comp')],
  ['turns into a page of HTML', (response) => response.write('<html>\n')],
])('withdraws the output of a response that %s, and tries again', async (_, breakOff) => {
  const { executor, requests } = await serve(async ({ attempt }, response) => {
    response.write(line({ kind: 'output', text: `attempt ${attempt}` }));
    await output;
    return attempt === 1 ? breakOff(response) : response.end(DONE);
  });
  const task = executorTask({ executor });
  const output = whenOutput(task);
  await task.run();
  expect(typesOf(task).slice(1)).toEqual(['TASK_OUTPUT', 'TASK_OUTPUT_RESET', 'TASK_OUTPUT', 'TASK_COMPLETED']);
  expect(textOf(task)).toBe('attempt 2');
  expect(new Set(requests.map(({ body }) => JSON.parse(body).idempotencyKey)).size).toBe(1);
});

it.each([true, false])('gives up on a server that falls silent (headers sent: %s)', async (headersSent) => {
  const idleTimeout = { milliseconds: 30 };
  const { executor } = await serve((_, response) => headersSent && response.write('\n'), { idleTimeout });
  expect(await executorTask({ executor, maxAttempts: 2 }).run()).toMatchObject({
    code: 'EXECUTOR_UNAVAILABLE',
    retryable: true,
    error: { message: 'The executor sent nothing for 30 ms (idleTimeout).' },
  });
});

it('waits as long as Retry-After asks', async () => {
  const { executor } = await serve(({ attempt }, response) =>
    attempt === 1 ? response.writeHead(429, { 'retry-after': '600' }).end() : response.end(DONE),
  );
  const task = executorTask({ executor });
  const startedAt = task.clock.now();
  expect(await task.run()).toMatchObject({ kind: 'completed' });
  expect(task.clock.now() - startedAt).toBeGreaterThanOrEqual(600_000);
});

it.each([
  [503, 6, 'EXECUTOR_UNAVAILABLE', 'answered 503.'],
  [401, 1, 'EXECUTOR_REFUSED', 'same secret'],
  [307, 1, 'EXECUTOR_REFUSED', 'Redirects are not followed'],
])('after a %i makes %i attempts in all and fails with %s', async (status, attempts, code, message) => {
  const { executor, requests } = await serve((_, response) => response.writeHead(status, { location: '/' }).end());
  const ending = await executorTask({ executor }).run();
  expect(ending).toMatchObject({ code, error: { message: expect.stringContaining(message) } });
  expect(requests).toHaveLength(attempts);
});

it('reports a server that is down without telling clients its address', async () => {
  const { executor, close } = await serve(() => undefined);
  close();
  const detail = 'The executor could not be reached (ECONNREFUSED).';
  expect(await executor.checkHealth()).toEqual({ healthy: false, detail });
  expect(await executorTask({ executor }).run()).toMatchObject({ error: { message: detail } });
});

it('refuses attachments over the limit before it sends anything', async () => {
  const { executor, requests } = await serve(() => undefined, { maxAttachmentBytes: 3 });
  const ending = await executorTask({ executor }, { task: { attachments: [attachment, attachment] } }).run();
  expect(ending).toMatchObject({
    code: 'ATTACHMENTS_TOO_LARGE',
    error: { message: expect.stringMatching(/4 bytes.*3 bytes/) },
  });
  expect(requests).toEqual([]);
});

it.each([
  [{ url: 'localhost:9000' }, 'starts with http://'],
  [{ secret: undefined }, 'has 0 bytes'],
  [{ secret: 'whsec_c2hvcnQ=' }, 'has 5 bytes'],
  [{ idleTimeout: 60 }, 'idleTimeout is 60'],
  [{ maxLineBytes: 0 }, 'maxLineBytes is 0'],
  [{ timeout: {} }, 'no option "timeout"'],
])('refuses the options %j by name', (options: object, message) => {
  expect(() => new HttpTaskExecutor({ url: 'http://localhost', secret, ...options })).toThrow(message);
});

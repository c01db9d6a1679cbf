import { readFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { actionRequest, cancelTaskRequest, signalRequest } from '../../protocol/inputs.js';
import { createTaskRequest, retryTaskRequest, taskTokenRequest } from '../../protocol/tasks.js';
import { TaskreelClient, type ClientOptions } from './index.js';

const fixtures = JSON.parse(readFileSync('protocol/generated/fixtures.json', 'utf8'));
const wholeTask = fixtures.PollEventsResponse['whole-task'];
const { taskId } = wholeTask;

/** A client whose requests get these responses in turn. */
function answered(responses: (Response | Error)[], options: Partial<ClientOptions> = {}) {
  const requests: { url: string; body: any; token?: string }[] = [];
  const client = new TaskreelClient({
    baseUrl: 'http://gateway.test/',
    timing: { minBackoffMs: 1 },
    async fetch(url, { body, headers }) {
      requests.push({ url, body: body && JSON.parse(body as string), token: (headers as any).authorization });
      const response = responses.shift()!;
      if (response instanceof Error) throw response;
      return response;
    },
    ...options,
  });
  return { client, requests };
}

async function last<T>(items: AsyncIterable<T>) {
  let item: T | undefined;
  for await (item of items);
  return item;
}

describe("the protocol's fixtures", () => {
  const view = {
    status: 'COMPLETED',
    progress: { progress: 40, stage: 'draft' },
    text: { draft: 'Grüße 👋' },
    data: { sources: [{ count: 2 }] },
    messages: [{ message: 'Draft ready' }],
    questions: [],
    result: { sent: true },
  };

  it('replay from a poll', async () => {
    const { client } = answered([Response.json(wholeTask)], { transports: ['polling'] });
    expect(await last(client.watch(taskId))).toMatchObject(view);
  });

  it('replay from SSE, with a heartbeat and repeats among them', async () => {
    const frames = [fixtures.SseHeartbeat.live, ...wholeTask.events.slice(0, 5), ...wholeTask.events];
    const { client } = answered([new Response(frames.map((frame) => `data: ${JSON.stringify(frame)}\n\n`).join(''))]);
    const events = [];
    for await (const event of client.observe(taskId)) events.push(event);
    expect(events).toEqual(wholeTask.events);
  });

  it('replay from a WebSocket, after stray frames of an earlier subscription', async () => {
    const confirmed = { ...fixtures.ControlFrame.confirmed, replayStartedAfterEventId: null };
    const frames = [
      wholeTask.events[6],
      fixtures.ControlFrame.unsubscribed,
      confirmed,
      fixtures.ControlFrame.heartbeat,
    ];
    class Socket extends EventTarget {
      constructor() {
        super();
        queueMicrotask(() => this.dispatchEvent(new Event('open')));
      }
      close() {}
      send(text: string) {
        if (JSON.parse(text).action !== 'subscribe') return;
        for (const frame of [...frames, ...wholeTask.events]) {
          this.dispatchEvent(new MessageEvent('message', { data: JSON.stringify(frame) }));
        }
      }
    }
    const { client } = answered([], { WebSocket: Socket as any });
    expect(await last(client.watch(taskId))).toMatchObject(view);
  });

  const { fromStep } = fixtures.RetryTaskRequest['from-step'];
  it.each([
    ['CreateTaskResponse', createTaskRequest, (c) => c.createTask({ taskType: 'a', startAt: new Date(0) })],
    ['CreateTaskResponse', retryTaskRequest, (c) => c.retryTask(taskId, { fromStep })],
    ['CancelTaskResponse', cancelTaskRequest, (c) => c.cancelTask(taskId, { reason: 'No' })],
    ['ActionResponse', actionRequest, (c) => c.submitAction(taskId, { suspendId: 's', actionType: 'a' })],
    ['SignalResponse', signalRequest, (c) => c.sendSignal(taskId, 'edit', 1)],
    ['TaskTokenResponse', taskTokenRequest, (c) => c.createTaskToken(taskId, { ttlSeconds: 60 })],
  ] as [string, any, (client: TaskreelClient) => Promise<unknown>][])(
    'give a %s for a valid request, repeated unchanged after a fault',
    async (name, schema, call) => {
      expect(Object.values(fixtures[name])).not.toEqual([]);
      for (const fixture of Object.values(fixtures[name])) {
        const faults = [new TypeError('fetch failed'), new Response('Bad gateway', { status: 502 })];
        const { client, requests } = answered([...faults, Response.json(fixture)]);
        expect(await call(client)).toEqual(fixture);
        expect(schema.safeParse(requests[0]!.body).error).toBeUndefined();
        expect(requests).toEqual([requests[0], requests[0], requests[0]]);
      }
    },
  );

  it("give the gateway's own error, at once", async () => {
    const { code, message, details } = fixtures.ErrorResponse.validation;
    const { client, requests } = answered([Response.json(fixtures.ErrorResponse.validation, { status: 422 })]);
    await expect(client.createTask({ taskType: 'a' })).rejects.toMatchObject({ status: 422, code, message, details });
    expect(requests).toHaveLength(1);
  });

  it('tell a conversation with no task from a wrong address', async () => {
    const { client } = answered([
      Response.json(fixtures.ActiveSessionResponse.active),
      Response.json(fixtures.ConversationNotFoundResponse.session, { status: 404 }),
      new Response('Not found', { status: 404 }),
    ]);
    expect(await client.findActiveTask('c')).toBe(fixtures.ActiveSessionResponse.active.sessionId);
    expect(await client.findActiveTask('c')).toBeUndefined();
    await expect(client.findActiveTask('c')).rejects.toThrow('HTTP 404');
  });
});

it('lists past the pages in which a filter found nothing', async () => {
  const empty = (nextCursor: string | null) => Response.json({ tasks: [], nextCursor });
  const found = { tasks: [{ taskId }], nextCursor: '1.0' };
  const { client, requests } = answered([empty('3.0'), empty('2.0'), Response.json(found), empty(null)]);
  expect(await client.listTasks({ status: 'FAILED' })).toEqual(found);
  expect(await client.listTasks({ status: 'FAILED', cursor: '1.0' })).toEqual({ tasks: [], nextCursor: null });
  expect(requests.map(({ url }) => url.split('?status=FAILED')[1])).toEqual([
    '',
    '&cursor=3.0',
    '&cursor=2.0',
    '&cursor=1.0',
  ]);
});

it.each([
  ['a request', (client: TaskreelClient) => client.getTask(taskId)],
  ['an observation', (client: TaskreelClient) => last(client.observe(taskId))],
])('makes %s wait as long as Retry-After says, even when woken', async (_, call) => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  try {
    const busy = new Response(null, { status: 429, headers: { 'retry-after': '20' } });
    const { client, requests } = answered([busy, Response.json(wholeTask)], { transports: ['polling'] });
    const done = call(client);
    await vi.advanceTimersByTimeAsync(10_000);
    client.reconnect();
    await vi.advanceTimersByTimeAsync(9_999);
    expect(requests).toHaveLength(1);
    await vi.advanceTimersByTimeAsync(10);
    await done;
    expect(requests).toHaveLength(2);
  } finally {
    vi.useRealTimers();
  }
});

it('renews a refused token once for all the requests that used it', async () => {
  const token = vi.fn(async ({ refresh }) => (refresh ? 'new' : 'old'));
  const responses = [401, 401, 401, 200, 200, 200].map((status) => Response.json({}, { status }));
  const { client, requests } = answered(responses, { token });
  await Promise.all(['a', 'b', 'c'].map((id) => client.getTask(id)));
  expect(requests.map((request) => request.token).slice(3)).toEqual(['Bearer new', 'Bearer new', 'Bearer new']);
  expect(token.mock.calls.filter(([{ refresh }]) => refresh)).toHaveLength(1);
});

it('gives up on a request after maxAttempts, and names the cause', async () => {
  const down = () => new TypeError('fetch failed', { cause: new Error('connect ECONNREFUSED') });
  const { client, requests } = answered([down(), down(), down()], { maxAttempts: 2 });
  await expect(client.getTask('a')).rejects.toThrow('Could not reach the gateway: connect ECONNREFUSED');
  expect(requests).toHaveLength(2);
});

it('keeps ids inside their part of the URL', async () => {
  const { client, requests } = answered([Response.json({})]);
  await client.sendSignal('a/b', '名?#');
  expect(requests[0]!.url).toBe('http://gateway.test/api/v1/tasks/a%2Fb/signals/%E5%90%8D%3F%23');
  await expect(client.sendSignal('a', '..')).rejects.toThrow('name cannot be ".."');
  await expect(client.getTask(undefined as any)).rejects.toThrow('taskId cannot be undefined');
});

it('names a mistake of the caller, and sends nothing', async () => {
  expect(() => new TaskreelClient({ baseUrl: 'localhost:8000' })).toThrow('baseUrl must start with http://');
  expect(() => answered([], { timing: { greetingMs: 0 } })).toThrow('timing.greetingMs must be a positive number');
  expect(() => answered([], { transports: ['ws' as any] })).toThrow('transports is [ws]');
  const { client, requests } = answered([]);
  await expect(client.createTask({ taskType: 'a', input: 1n })).rejects.toThrow(TypeError);
  await expect(client.createTask({ taskType: 'a', attachments: ['a.txt' as any] })).rejects.toThrow('File or a Blob');
  await expect(answered([], { baseUrl: '/tasks' }).client.getTask('a')).rejects.toThrow('must be a whole URL');
  expect(requests).toEqual([]);
});

it.for([
  ['http://jobs', '/jobs', 'http://jobs/jobs/task-types'],
  ['http://host/jobs/', '/jobs', 'http://host/jobs/task-types'],
  ['http://host/taskreel', '/', 'http://host/taskreel/task-types'],
] as const)('joins %s and the prefix %s', async ([baseUrl, prefix, expected]) => {
  const fetch = async (url: string) => Response.json({ taskTypes: [url] });
  expect(await new TaskreelClient({ baseUrl, prefix, fetch }).listTaskTypes()).toEqual([expected]);
});

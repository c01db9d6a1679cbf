import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { controlFrame, sseHeartbeat } from '../../protocol/streams.js';
import { apiAt } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { numbered, puppet, startPuppet } from './puppet.js';
import { openSocket, PATIENT, readAll, textOf, TRANSPORTS, watch, watchSocket, watchSse } from './watchers.js';

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppet] });
});
afterAll(() => stack.stop());

const subscribe = (taskId: string, lastEventId?: string) => ({ action: 'subscribe', taskId, lastEventId });
const multiplex = (url = stack.url, token?: string) => openSocket(url, { query: 'multiplex=1', token });

describe('a plain socket', () => {
  it('confirms the subscription before any event', async () => {
    const task = await startPuppet(stack);
    task.end();
    const [started] = await stack.events(task.id);
    const { frames } = await readAll('websocket', stack.url, task.id, { after: started!.eventId });
    expect(frames).toEqual([
      { type: 'SUBSCRIPTION_CONFIRMED', taskId: task.id, replayStartedAfterEventId: started!.eventId, live: true },
      expect.objectContaining({ type: 'TASK_COMPLETED' }),
    ]);
  });

  it.each([
    ['no JSON', 'subscribe please', 1008, 'not JSON'],
    ['no UTF-8', Buffer.from([0x7b, 0xff, 0x7d]), 1008, 'UTF-8'],
    ['an unknown action', '{"action":"watch","taskId":"t"}', 1008, 'action'],
    ['no task', '{"action":"subscribe"}', 1008, 'taskId'],
    ['a misspelt field', '{"action":"subscribe","taskId":"t","lastEventID":"1-0"}', 1008, 'lastEventID'],
    ['a long field name', `{"action":"subscribe","taskId":"t","${'語'.repeat(99)}":1}`, 1008, '語'],
    ['an unsubscribe', '{"action":"unsubscribe","taskId":"t"}', 1008, 'multiplex=1'],
    ['deep nesting', '['.repeat(2000) + ']'.repeat(2000), 1008, 'object'],
    ['5 kB', ' '.repeat(5000), 1008, 'the limit is 4096'],
    ['100 kB', ' '.repeat(100_000), 1009, ''],
  ])('is closed for a frame with %s', async (_name, frame, code, reason) => {
    const watcher = await openSocket(stack.url);
    watcher.socket.send(frame);
    expect(await watcher.ended()).toMatchObject({ outcome: code, reason: expect.stringContaining(reason), frames: [] });
  });

  it('is closed if it never subscribes, with a code that lets the client retry', async () => {
    const gateway = await stack.addGateway({ subscribeTimeoutMs: 50, heartbeatMs: 40 });
    expect((await (await openSocket(gateway.url)).ended()).outcome).toBe(4008);
    expect((await (await multiplex(gateway.url)).ended()).outcome).toBe(4008);
  });
});

describe('a multiplexed socket', () => {
  it('carries several tasks, and outlives the end, failure and removal of each', async () => {
    const [a, b, c] = await Promise.all([startPuppet(stack), startPuppet(stack), startPuppet(stack)]);
    const watcher = await multiplex();
    const of = (taskId: string) => watcher.events.filter((event) => event.taskId === taskId);
    for (const frame of [subscribe(a.id), subscribe('absent'), subscribe(b.id), subscribe(c.id, '1-0')])
      watcher.send(frame);
    await watcher.until(() => of(a.id).length && of(b.id).length && watcher.ofType('SUBSCRIPTION_ERROR').length === 2);
    expect(watcher.ofType('SUBSCRIPTION_ERROR').map(({ taskId, status }) => [taskId, status])).toEqual(
      expect.arrayContaining([
        ['absent', 404],
        [c.id, 410],
      ]),
    );

    watcher.send({ action: 'unsubscribe', taskId: b.id });
    await watcher.until(() => watcher.ofType('UNSUBSCRIBED').length);
    for (const task of [b, a, c]) {
      task.write('token');
      task.end();
      await stack.events(task.id);
    }
    watcher.send(subscribe(c.id));
    await watcher.until(() => watcher.ofType('TASK_COMPLETED').length === 2);
    expect([of(a.id), of(c.id)]).toEqual([await stack.events(a.id), await stack.events(c.id)]);
    expect(of(b.id).map(({ type }) => type)).toEqual(['TASK_STARTED']);
    for (const frame of watcher.frames) if (!watcher.events.includes(frame)) controlFrame.parse(frame);
    watcher.close();
  });

  it('keeps only the last of several subscriptions to one task', async () => {
    const task = await startPuppet(stack);
    const watcher = await multiplex();
    for (let repeat = 0; repeat < 5; repeat++) watcher.send(subscribe(task.id));
    await watcher.until(() => watcher.ofType('TASK_STARTED').length);
    watcher.send(subscribe('absent'));
    await watcher.until(() => watcher.ofType('SUBSCRIPTION_ERROR').length);
    task.write('once');
    task.end();
    await watcher.until(() => watcher.ofType('TASK_COMPLETED').length);
    expect(watcher.texts).toEqual({ text: 'once' });
    watcher.close();
  });
});

describe('a silent task', () => {
  it('has its streams held open by heartbeats that are no events and move no cursor', async () => {
    const { url } = await stack.addGateway({ heartbeatMs: 30 });
    const task = await startPuppet(stack);
    const [sse, socket] = [await watchSse(url, task.id), await watchSocket(url, task.id)];
    for (const watcher of [sse, socket]) await watcher.until(() => watcher.ofType('HEARTBEAT').length > 3);
    for (const frame of sse.ofType('HEARTBEAT')) sseHeartbeat.parse(frame);
    expect(socket.ofType('HEARTBEAT')[0]).toEqual({ type: 'HEARTBEAT', taskId: task.id, live: true });

    // The test would time out if the poll waited as long as it asks to.
    const cursor = (await stack.events(task.id, 'TASK_STARTED'))[0]!.eventId;
    const poll = await apiAt(url).request(`/tasks/${task.id}/events?waitTimeoutMs=60000&afterEventId=${cursor}`);
    expect(poll.body).toMatchObject({ events: [], nextAfterEventId: cursor });

    task.end();
    for (const watcher of [sse, socket]) expect((await watcher.ended()).events).toEqual(await stack.events(task.id));
  });

  it('is greeted at once over SSE, with headers that turn buffering off', async () => {
    const task = await startPuppet(stack);
    const watcher = await watchSse(stack.url, task.id);
    await watcher.until(() => watcher.frames.length);
    expect(watcher.frames[0].type).toBe('HEARTBEAT');
    expect(watcher.response.headers).toMatchObject({
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': expect.stringContaining('no-transform'),
      'x-accel-buffering': 'no',
      'taskreel-heartbeat-ms': '15000',
    });
    task.end();
  });
});

describe('the limits of an owner', () => {
  it('count streams, waiting polls and subscriptions together, and free a place when one ends', async () => {
    const { url } = await stack.addGateway({ maxStreamsPerOwner: 2 });
    const [a, b] = [await startPuppet(stack), await startPuppet(stack)];
    const [sse, socket] = [await watchSse(url, a.id), await multiplex(url)];
    for (const transport of TRANSPORTS) expect((await readAll(transport, url, a.id)).outcome).toBe(429);
    const refused = await apiAt(url).request(`/tasks/${a.id}/events/stream`);
    expect([refused.body.code, refused.headers.get('retry-after')]).toEqual(['RATE_LIMITED', '5']);
    expect((await readAll('websocket', url, a.id, { token: await stack.token('bob') })).outcome).toBe(4404);

    socket.send(subscribe(a.id));
    socket.send(subscribe(b.id));
    await socket.until(() => socket.ofType('SUBSCRIPTION_ERROR').length);
    expect(socket.ofType('SUBSCRIPTION_ERROR')).toMatchObject([{ taskId: b.id, status: 429, retryAfterSeconds: 5 }]);

    sse.close();
    b.end();
    await expect.poll(async () => (await readAll('sse', url, b.id)).outcome, PATIENT).toBe(200);
    a.end();
  });

  it('answer a flood of requests with 429 and Retry-After, and spare other owners', async () => {
    const api = apiAt((await stack.addGateway({ rateLimit: 1 })).url);
    const answers = await Promise.all(numbered(40).map(() => api.request('/tasks/absent')));
    const refused = answers.find(({ status }) => status === 429)!;
    expect([refused.body.code, refused.headers.get('retry-after')]).toEqual(['RATE_LIMITED', '1']);
    expect((await api.request('/tasks/absent', { token: await api.token('bob') })).status).toBe(404);
  });
});

it('ends every stream at shutdown in a way that clients retry, even one that has stopped reading', async () => {
  const gateway = await stack.addGateway();
  const task = await startPuppet(stack);
  const watchers = await Promise.all(TRANSPORTS.map((transport) => watch(transport, gateway.url, task.id)));
  for (const watcher of watchers) await watcher.until(() => watcher.events.length);
  (await openSocket(gateway.url)).socket.pause();
  await gateway.stop();
  const [, sse, socket] = await Promise.all(watchers.map((watcher) => watcher.ended()));
  expect([sse!.outcome, socket!.outcome]).toEqual([200, 1012]);
  task.end();
  expect(await stack.result(task.id)).toBe('done');
});

it('tells the diagnostics sink what each transport does, and is not disturbed if the sink fails', async () => {
  const calls: unknown[][] = [];
  const record =
    (name: string) =>
    (...args: unknown[]) => {
      calls.push([name, ...args]);
      if (calls.length % 2) throw new Error('The sink is down.');
      return Promise.reject(new Error('The sink is down.'));
    };
  const diagnostics = {
    onReplayStart: record('start'),
    onDelivery: record('event'),
    onDisconnect: record('end'),
  };
  const { url } = await stack.addGateway({ diagnostics });
  const task = await startPuppet(stack);
  task.end();
  const [first, last] = (await stack.events(task.id)).map((event) => event.eventId);
  for (const transport of TRANSPORTS) {
    expect((await readAll(transport, url, task.id, { after: first })).events).toHaveLength(1);
    expect(calls.splice(0)).toEqual([
      ['start', transport, task.id, first],
      ['event', transport, task.id, last],
      ['end', transport, task.id],
    ]);
  }
});

it('serves a request that asks for an HTTP/2 upgrade as plain HTTP, body and all', async () => {
  const body = JSON.stringify({
    clientRequestId: 'h2c',
    taskType: 'puppet',
    input: {},
    metadata: { pad: 'é'.repeat(99_000) },
    startAt: '2099-01-01T00:00:00Z',
  });
  const headers = {
    authorization: `Bearer ${await stack.token()}`,
    'content-type': 'application/json',
    connection: 'Upgrade, HTTP2-Settings',
    upgrade: 'h2c',
    'http2-settings': 'AAMAAABk',
  };
  const sent = request(`${stack.url}/api/v1/tasks`, { method: 'POST', headers }).end(body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  expect(JSON.parse(await textOf(response))).toMatchObject({ clientRequestId: 'h2c', status: 'ACCEPTED' });
});

it('refuses a stream that is pipelined behind another, whose client could leave unnoticed', async () => {
  let answered = 0;
  const metrics = { incrementCounter: (name: string) => void (name.includes('request_errors') && answered++) };
  const { url } = await stack.addGateway({ metrics });
  const task = await startPuppet(stack);
  const head = `GET /api/v1/tasks/${task.id}/events/stream HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${await stack.token()}\r\n`;
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(`${head}\r\n${head}Connection: close\r\n\r\n`);
  await expect.poll(() => answered, PATIENT).toBe(1);
  task.end();
  expect((await socket.toArray()).join('')).toMatch(/TASK_COMPLETED[^]*HTTP\/1.1 400[^]*pipelined/);
});

it('says so when the WebSocket route is asked for with no upgrade', async () => {
  const { status, body } = await stack.request('/tasks/ws');
  expect([status, body.message]).toEqual([400, expect.stringContaining('WebSocket upgrade')]);
});

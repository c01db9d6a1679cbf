// What a TaskBridge host could set or observe, and so expects to find here.
import { once } from 'node:events';
import { startGateway } from 'taskreel/gateway';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { WebSocket } from 'ws';
import { readinessResponse } from '../../protocol/health.js';
import { mintToken } from '../support/api.js';
import { startGatewayStack, type GatewayStack } from './contract.js';

let stack: GatewayStack;
let authorization: string;
let probed: unknown;
let policyIsBroken = false;
const counted: [string, object][] = [];

beforeAll(async () => {
  authorization = `Bearer ${await mintToken()}`;
  stack = await startGatewayStack({
    gateway: {
      routePaths: [
        'createTask=/jobs/start',
        'pollEvents=/jobs/{taskId}/poll',
        'streamEvents=/live/{taskId}',
        'cancelTask=/jobs/{taskId}/stop',
        'cancelTask=/tasks/{taskId}/cancel',
        'submitAction=/jobs/{taskId}/answer',
        'websocket=/socket',
      ],
      ssePreambleBytes: 2048,
      readinessProbes: { queue: () => probed },
      metrics: { incrementCounter: (name, _value, tags) => counted.push([name, tags]) },
      ownershipPolicy: {
        mayCreate: () => !policyIsBroken || Promise.reject(new Error('The database is away.')),
        mayAccess: (caller, task) => caller.ownerId === task.ownerId,
      },
    },
  });
});
afterAll(() => stack.stop());

function send(path: string, body?: object, headers: object = { authorization }): Promise<Response> {
  const posted = body && { method: 'POST', body: JSON.stringify(body) };
  return fetch(`${stack.url}/api/v1${path}`, {
    ...posted,
    headers: { ...headers, 'content-type': 'application/json' },
  });
}

async function finishedTask(): Promise<string> {
  const taskId = await stack.create('echo', {});
  await stack.events(taskId);
  return taskId;
}

it("runs a task from start to end on a host's own paths, and still serves the standard ones", async () => {
  const { taskId } = await (await send('/jobs/start', { clientRequestId: 'own', taskType: 'ask', input: {} })).json();
  const { suspendId } = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload as { suspendId: string };
  const answer = await send(`/jobs/${taskId}/answer`, { clientActionId: 'a', suspendId, actionType: 'approve' });
  expect(await answer.json()).toMatchObject({ status: 'ACCEPTED' });
  expect(await (await send(`/live/${taskId}`)).text()).toContain('TASK_COMPLETED');
  expect((await (await send(`/jobs/${taskId}/poll`)).json()).events).toEqual(await stack.events(taskId));
  expect(await (await send(`/jobs/${taskId}/stop`, {})).json()).toMatchObject({ status: 'ALREADY_TERMINAL' });

  for (const path of ['/socket', '/tasks/ws']) {
    const socket = new WebSocket(`${stack.url}/api/v1${path}`, { headers: { authorization } });
    const frames: string[] = [];
    socket.on('message', (frame) => frames.push(JSON.parse(String(frame)).type));
    await once(socket, 'open');
    socket.send(JSON.stringify({ action: 'subscribe', taskId }));
    await once(socket, 'close');
    expect(frames.at(-1), path).toBe('TASK_COMPLETED');
  }
});

it("guards a host's own paths as it guards the standard ones", async () => {
  const taskId = await finishedTask();
  const stranger = { authorization: `Bearer ${await mintToken('mallory')}` };
  const requests: [string, object?][] = [
    [`/jobs/${taskId}/poll`],
    [`/live/${taskId}`],
    [`/jobs/${taskId}/stop`, {}],
    [`/jobs/${taskId}/answer`, {}],
  ];
  for (const [path, body] of requests) {
    expect((await (await send(path, body, stranger)).json()).code, path).toBe('TASK_NOT_FOUND');
  }
  for (const [path, body] of [...requests, ['/jobs/start', {}], ['/socket']] as typeof requests) {
    expect((await send(path, body, {})).status, path).toBe(401);
  }
});

it.each([
  'create=/jobs',
  'createTask=jobs',
  'createTask=/jobs/{taskId}',
  'createTask=/../jobs',
  'cancelTask=/stop',
  'cancelTask=/jobs/{task_id}/stop',
  'cancelTask=/jobs/:taskId/stop',
  'pollEvents=/{taskId}/{taskId}',
  'websocket=/*',
])('refuses to start with the path %s', async (entry) => {
  const { natsUrl } = stack.settings;
  await expect(startGateway({ natsUrl, routePaths: [entry] })).rejects.toThrow('one {taskId}');
});

it('opens an SSE stream with a comment of the size asked for, and with none by default', async () => {
  const path = `/api/v1/tasks/${await finishedTask()}/events/stream`;
  const read = async (url: string) => (await fetch(url + path, { headers: { authorization } })).text();
  expect(await read(stack.url)).toMatch(/^: {2048}\n\ndata: \{"type":"HEARTBEAT"/);
  expect(await read((await stack.addGateway()).url)).toMatch(/^data: /);
});

const circle: Record<string, unknown> = {};
circle.self = circle;

it.each([
  ['details', { ready: true, details: { lagMs: 12 } }, { ready: true, details: { lagMs: 12 } }],
  ['failure', { ready: false, details: { lagMs: 9000 } }, { ready: false, details: { lagMs: 9000 } }],
  ['bare failure', { ready: false }, { ready: false }],
  ['other value', { rows: [{ password: 'private' }], details: {} }, { ready: true }],
  ['long details', { ready: true, details: { a: 'x'.repeat(5000) } }, { ready: true, reason: expect.any(String) }],
  ['circular details', { ready: true, details: circle }, { ready: true, reason: expect.any(String) }],
])("shows what it should of a probe's %s", async (_name, returned, shown) => {
  probed = returned;
  const response = await fetch(`${stack.url}/ready`);
  expect(readinessResponse.parse(await response.json()).details.queue).toEqual(shown);
  expect(response.status).toBe(shown.ready ? 200 : 503);
});

it('tells the metrics sink of replays, and of creations that fail through no fault of the caller', async () => {
  const taskId = await finishedTask();
  const [{ eventId }] = await stack.events(taskId);
  counted.length = 0;
  await send(`/tasks/${taskId}/events?afterEventId=${eventId}`);
  await (await send(`/tasks/${taskId}/events/stream`)).text();
  await send('/tasks', { clientRequestId: 'unknown', taskType: 'no-such-type' });
  policyIsBroken = true;
  await send('/tasks', { clientRequestId: 'failing', taskType: 'echo' }).finally(() => (policyIsBroken = false));
  await vi.waitFor(() =>
    expect(counted.filter(([name]) => name !== 'request_errors')).toEqual([
      ['stream_replays', { transport: 'poll', from: 'cursor' }],
      ['stream_replays', { transport: 'sse', from: 'start' }],
      ['creation_failures', { code: 'INTERNAL_ERROR' }],
    ]),
  );
});

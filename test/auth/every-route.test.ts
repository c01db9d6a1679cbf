import { readFileSync } from 'node:fs';
import { UnsecuredJWT } from 'jose';
import { defineTask } from 'taskreel';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { openSocket, OUTCOMES, readAll, TRANSPORTS } from '../streams/watchers.js';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { eventually } from '../survival/trail.js';
import { goodClaims, signingKey, startKeyServer, type KeyServer } from './key-server.js';

// The routes come from the published contract, so a new one is walked without being listed here.
const { paths } = JSON.parse(readFileSync('protocol/generated/openapi.json', 'utf8'));
const ROUTES = Object.entries<Record<string, { security?: unknown[] }>>(paths).flatMap(([path, methods]) =>
  Object.entries(methods)
    .filter(([, operation]) => operation.security?.length !== 0)
    .map(([method]) => `${method.toUpperCase()} ${path.replace('/api/v1', '')}`),
);

const OPERATOR_ROUTES = Object.entries<Record<string, { tags: string[] }>>(paths).flatMap(([path, methods]) =>
  Object.entries(methods)
    .filter(([, { tags }]) => tags.includes('operator'))
    .map(([method]) => `${method.toUpperCase()} ${path.replace('/api/v1', '')}`),
);

const asking = defineTask({
  type: 'asking',
  run: (_input, ctx) => ctx.suspend('review', { reasonCode: 'approval_required', allowedActions: ['approve'] }),
});

const plan = { taskType: 'asking', cron: '0 0 29 2 *' };

let provider: KeyServer;
let stack: LocalStack;
let alice: string;
let target: { taskId: string; conversationId: string; ownerId: string; scheduleId: string };
let suspendId: string;
let eventsBefore: unknown[];

beforeAll(async () => {
  provider = await startKeyServer();
  stack = await startLocalStack({ tasks: [asking], settings: provider.settings });
  alice = await provider.key.sign();
  const taskId = await stack.create('asking', {}, { conversationId: 'private-chat', tags: ['private'] }, alice);
  const events = await stack.events(taskId, 'TASK_SUSPENDED', alice);
  suspendId = (events.at(-1)!.payload as any).suspendId;
  target = { taskId, conversationId: 'private-chat', ownerId: 'alice', scheduleId: 'private-plan' };
  await stack.request('/schedules/private-plan', { method: 'PUT', body: plan, token: alice });
  eventsBefore = events;
});
afterAll(async () => {
  await stack.stop();
  await provider.stop();
});

/** A well-formed request to the route, and all that its caller sees but the time and the ids it sent itself. */
async function ask(route: string, token: string | null, ids: Record<string, string> = target) {
  const [method, template] = route.split(' ') as [string, string];
  const bodies: Record<string, object> = {
    tasks: { clientRequestId: 'walk', taskType: 'asking' },
    actions: { clientActionId: 'walk', suspendId, actionType: 'approve', payload: {} },
    '{name}': { clientSignalId: 'walk', payload: {} },
    retry: { clientRequestId: 'walk-retry' },
    run: { clientRequestId: 'walk-run' },
    move: { version: '2' },
    'bulk-actions': { clientRequestId: 'walk', action: 'delete', filter: { ownerId: 'alice' } },
  };
  const path = template.replace(/\{(\w+)\}/g, (_all, name) => ids[name] ?? 'any');
  const body =
    method === 'POST'
      ? (bodies[template.split('/').at(-1)!] ?? {})
      : method === 'PUT'
        ? { ...plan, taskType: 'absent' }
        : undefined;
  const answer = await stack.request(path, { method, body, token });
  const seen = JSON.stringify(answer.body, (key, value) => (key === 'timestamp' ? undefined : value));
  const headers = [...answer.headers.keys()].filter((name) => name !== 'connection' && name !== 'keep-alive');
  return { status: answer.status, headers, body: seen.replaceAll(ids.conversationId!, '') };
}

it('walks routes that exist', async () => {
  expect(ROUTES).toEqual(expect.arrayContaining(['GET /tasks/{taskId}', 'POST /tasks/{taskId}/cancel']));
  expect((await ask('GET /tasks/{taskId}', alice)).status).toBe(200);
  expect((await ask('GET /conversations/{conversationId}/task-status', alice)).status).toBe(200);
});

describe.each<[string, () => Promise<string | null>]>([
  ['no token', async () => null],
  ['an expired token', () => provider.key.sign({ exp: Math.floor(Date.now() / 1000) - 1 })],
  ['a token signed by another key', async () => (await signingKey('ES256', provider.key.kid)).sign()],
  ['a token signed with a secret', () => mintToken('alice', { claims: goodClaims() })],
  ['an unsigned token', async () => new UnsecuredJWT(goodClaims()).encode()],
  ["another app's token", () => provider.key.sign({ aud: 'another-app' })],
  ['a made-up task token', async () => `trt_${await mintToken('alice', { claims: { task: target.taskId } })}`],
])('a caller with %s', (_name, credential) => {
  it('gets 401 from every route and transport', async () => {
    const token = await credential();
    for (const route of ROUTES) {
      expect({ route, ...(await ask(route, token)) }).toMatchObject({
        route,
        status: 401,
        headers: expect.arrayContaining(['www-authenticate']),
        body: expect.stringContaining('AUTHENTICATION_ERROR'),
      });
    }
    for (const transport of TRANSPORTS) {
      expect(await readAll(transport, stack.url, target.taskId, { token })).toMatchObject({ outcome: 401, frames: [] });
    }
  });
});

describe('another user', () => {
  const absent = {
    taskId: `task_${'0'.repeat(32)}`,
    conversationId: 'no-such-chat',
    ownerId: 'nobody',
    scheduleId: 'no-such-plan',
  };

  it.each(ROUTES.filter((route) => route.includes('{')))('cannot tell from %s that the task exists', async (route) => {
    const bob = await provider.key.sign({ sub: 'bob' });
    const answer = await ask(route, bob);
    expect(answer).toEqual(await ask(route, bob, absent));
    // A conversation that has not begun is an empty one.
    const empty = {
      'GET /conversations/{conversationId}/messages': '{"messages":[],"nextCursor":null}',
      'DELETE /conversations/{conversationId}': '{"deleted":0}',
      'DELETE /schedules/{scheduleId}': '{"deleted":false}',
    }[route];
    if (empty) expect(answer.body).toBe(empty);
    else expect(route.startsWith('PUT') ? [400] : [403, 404]).toContain(answer.status);
  });

  it.each(TRANSPORTS)('cannot tell over %s that the task exists, whatever the cursor', async (transport) => {
    const token = await provider.key.sign({ sub: 'bob' });
    for (const after of [undefined, '1-0', (eventsBefore[0] as any).eventId]) {
      const watcher = await readAll(transport, stack.url, target.taskId, { token, after });
      expect(watcher).toMatchObject({ outcome: OUTCOMES[transport].notFound, frames: [] });
    }
  });

  it('cannot tell over a multiplexed socket that the task exists', async () => {
    const watcher = await openSocket(stack.url, {
      query: 'multiplex=1',
      token: await provider.key.sign({ sub: 'bob' }),
    });
    for (const { taskId } of [target, absent]) watcher.send({ action: 'subscribe', taskId });
    await watcher.until(() => watcher.frames.length === 2);
    const [first, second] = watcher.frames.map(({ taskId, ...rest }) => rest);
    expect(first).toEqual({ ...second, status: 404 });
    watcher.close();
  });

  it("reaches none of the owner's schedules, by naming the owner or by using the same id", async () => {
    const token = await provider.key.sign({ sub: 'bob' });
    for (const route of ROUTES.filter((route) => route.includes('/schedules'))) {
      expect([route, (await ask(`${route}?ownerId=alice`, token)).status]).toEqual([route, 403]);
    }
    expect((await stack.request('/schedules', { token })).body.schedules).toEqual([]);
    const own = await stack.request('/schedules/private-plan', {
      method: 'PUT',
      body: { ...plan, paused: true },
      token,
    });
    expect(own.status).toBe(201);
    expect((await ask('DELETE /schedules/{scheduleId}', token)).body).toBe('{"deleted":true}');
    expect(JSON.parse((await ask('GET /schedules/{scheduleId}', alice)).body)).toMatchObject({ paused: false });
  });

  it("finds nothing of the owner's in a listing", async () => {
    const token = await provider.key.sign({ sub: 'bob' });
    const filters = ['taskType=asking', 'tag=private', 'waitingOn=question', 'createdAfter=2001-01-01T00:00:00Z'];
    for (const query of ['', 'conversationId=private-chat', 'ownerId=alice', 'status=RUNNING', ...filters]) {
      const listing = async (token: string) => JSON.stringify((await stack.request(`/tasks?${query}`, { token })).body);
      await eventually(async () => expect(await listing(alice)).toContain(target.taskId));
      expect(await listing(token)).not.toContain(target.taskId);
    }
  });
});

it("refuses a task's own owner on every route of an operator", async () => {
  expect(OPERATOR_ROUTES).toEqual(
    expect.arrayContaining(['POST /bulk-actions', 'POST /task-types/{taskType}/pause', 'GET /overview']),
  );
  for (const route of OPERATOR_ROUTES) {
    expect([route, (await ask(route, alice, { ...target, taskType: 'asking' })).status]).toEqual([route, 403]);
  }
});

it('lets a task token read its task, and use no other route', async () => {
  const { token } = (await stack.request(`/tasks/${target.taskId}/tokens`, { method: 'POST', token: alice })).body;
  const readable = ['GET /tasks/{taskId}', 'GET /tasks/{taskId}/events'];
  for (const route of ROUTES.filter((route) => !/(stream|ws)$/.test(route))) {
    expect([route, (await ask(route, token)).status]).toEqual([route, readable.includes(route) ? 200 : 401]);
  }
});

it('leaves the task as it was, in sight of its owner and an operator', async () => {
  for (const token of [alice, await provider.key.sign({ sub: 'olga', scope: 'taskreel:operator' })]) {
    expect((await stack.request(`/tasks/${target.taskId}/events`, { token })).body.events).toEqual(eventsBefore);
  }
});

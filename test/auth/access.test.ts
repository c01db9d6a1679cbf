import { randomUUID } from 'node:crypto';
import { defineTask } from 'taskreel';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

const KEY = 'a-key-for-the-billing-backend';
const OTHER_KEY = 'a-key-for-the-shop-backend-01';
const question = { reasonCode: 'approval_required', allowedActions: ['approve'] };
const fail = () => Promise.reject(new Error('It broke.'));

const tasks = [
  defineTask({ type: 'echo', run: async (input) => input }),
  defineTask({ type: 'purge', access: 'operators', run: fail }),
  defineTask({ type: 'inner', access: 'tasks', run: fail }),
  defineTask({ type: 'nightly', access: 'tasks', cron: '* * * * * *', run: fail }),
  defineTask({ type: 'outer', run: (_, ctx) => ctx.invoke('inner', {}).catch((error: Error) => error.message) }),
  defineTask({
    type: 'refund',
    run: async (_, ctx) =>
      (await ctx.suspend('review', { ...question, answeredBy: 'operator', uiHints: { tone: 'grave' } })).actionType,
  }),
  defineTask({
    type: 'hinted',
    run: async (_, ctx) =>
      (await ctx.suspend('review', { ...question, uiHints: { answeredBy: 'operator' } })).actionType,
  }),
];

let stack: LocalStack;
let operator: string;

beforeAll(async () => {
  stack = await startLocalStack({
    tasks,
    settings: { apiKeys: [`billing:${KEY}`, `shop:${OTHER_KEY}`] },
    gateway: {
      authContextResolver: ({ headers }) => (headers['x-user'] ? { ownerId: String(headers['x-user']) } : undefined),
    },
  });
  operator = await mintToken('root', { operator: true });
});
afterAll(() => stack.stop());

const start = (taskType: string, token?: string) =>
  stack.request('/tasks', { body: { clientRequestId: randomUUID(), taskType }, token });
const retry = (taskId: string, token?: string) =>
  stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: randomUUID() }, token });

describe("a type's access", () => {
  it('makes a type that the caller may not start look like one that does not exist', async () => {
    const seen = async (type: string, token?: string) => {
      const { status, body } = await start(type, token);
      return { status, ...body, message: body.message?.replace(type, 'TYPE'), timestamp: undefined };
    };
    const unknown = await seen('absent');
    expect(unknown.status).toBe(400);
    expect([await seen('purge'), await seen('inner'), await seen('inner', operator)]).toEqual(Array(3).fill(unknown));
    expect((await start('purge', operator)).status).toBe(201);
  });

  it('holds for a form upload', async () => {
    const send = (taskType: string) => {
      const body = new FormData();
      body.set('clientRequestId', randomUUID());
      body.set('taskType', taskType);
      return fetch(`${stack.url}/api/v1/tasks`, { method: 'POST', body, headers: { 'x-user': 'alice' } });
    };
    expect([(await send('echo')).status, (await send('purge')).status]).toEqual([201, 400]);
  });

  it('lets a task start a child that nobody can then retry by itself', async () => {
    expect(await stack.run('outer')).toBe('It broke.');
    const [child] = (await stack.request('/tasks?taskType=inner')).body.tasks;
    expect([(await retry(child.taskId)).status, (await retry(child.taskId, operator)).status]).toEqual([400, 400]);
  });

  it('refuses the retry of an owner who is no longer an operator', async () => {
    const taskId = await stack.create('purge', {}, {}, operator);
    await stack.events(taskId, undefined, operator);
    expect((await retry(taskId, await mintToken('root'))).status).toBe(400);
    expect((await retry(taskId, operator)).status).toBe(201);
  });

  it('lets a cron start its type, and an operator retry that', async () => {
    const failed = async () =>
      (await stack.request('/tasks?taskType=nightly&status=FAILED', { token: operator })).body.tasks[0];
    await expect.poll(failed, { timeout: 30_000 }).toBeDefined();
    expect((await retry((await failed()).taskId, operator)).status).toBe(201);
  });

  it('is refused when it is misspelt', () => {
    // @ts-expect-error -- the mistake under test
    expect(() => defineTask({ type: 'a', access: 'operator', run: fail })).toThrow('one of users, operators, tasks');
  });
});

describe('a question', () => {
  async function ask(type: string) {
    const taskId = await stack.create(type);
    await stack.events(taskId, 'TASK_SUSPENDED');
    const [wait] = (await stack.request(`/tasks/${taskId}`)).body.waitingOn;
    const body = { clientActionId: 'yes', suspendId: wait.question.suspendId, actionType: 'approve' };
    return { taskId, wait, answer: (token?: string) => stack.request(`/tasks/${taskId}/actions`, { body, token }) };
  }

  it('for an operator is shown to its owner, who cannot answer it', async () => {
    const { taskId, wait, answer } = await ask('refund');
    expect(wait.answeredBy).toBe('operator');
    expect(wait.question.uiHints).toEqual({ tone: 'grave', answeredBy: 'operator' });
    expect(await answer()).toMatchObject({ status: 403, body: { code: 'FORBIDDEN' } });
    expect((await answer(operator)).body.status).toBe('ACCEPTED');
    expect(await stack.result(taskId)).toBe('approve');
  });

  it('is not guarded by a hint alone', async () => {
    const { wait, answer } = await ask('hinted');
    expect(wait.answeredBy).toBe('owner');
    expect((await answer()).body.status).toBe('ACCEPTED');
  });
});

it('refuses a task token for a later task with the same id', async () => {
  const create = () => stack.create('echo', {}, { clientRequestId: 'reused' });
  const taskId = await create();
  const { token } = (await stack.request(`/tasks/${taskId}/tokens`, { body: {} })).body;
  const read = async (path: string) => (await stack.request(`/tasks/${taskId}${path}`, { token })).status;
  expect(await read('')).toBe(200);
  await stack.request(`/tasks/${taskId}`, { method: 'DELETE', token: operator });
  expect(await create()).toBe(taskId);
  expect([await read(''), await read('/events'), await read('/events/stream')]).toEqual([404, 404, 404]);
});

describe('a reserved owner', () => {
  it.each(['api-key:billing', 'taskreel:cron', 'anonymous'])('%s cannot be the subject of a JWT', async (owner) => {
    const { status, body } = await stack.request('/tasks', { token: await mintToken(owner) });
    expect([status, body.message]).toEqual([401, expect.stringContaining('reserved')]);
  });

  it.each(['api-key:billing', 'taskreel:cron'])('%s cannot be passed on by a backend or a host', async (owner) => {
    const byKey = await stack.request('/tasks', { token: OTHER_KEY, headers: { 'taskreel-owner': owner } });
    const byHost = await stack.request('/tasks', { token: null, headers: { 'x-user': owner } });
    expect([byKey.status, byHost.status]).toEqual([400, 401]);
  });
});

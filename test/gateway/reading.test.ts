import { defineTask } from 'taskreel';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';

const busy = defineTask({
  type: 'busy',
  run: (_input, ctx) =>
    ctx.step('work', async (step) => {
      await step.write('working');
      await new Promise((resolve) => step.signal.addEventListener('abort', resolve));
    }),
});

const waits = defineTask({
  type: 'waits',
  run: async (_input, ctx) => {
    const all = [ctx.wait('nap', { days: 1 }), ctx.waitForSignal('edit'), ctx.invoke('child', 'listen', {})];
    await Promise.all(all);
  },
});

const single = defineTask({ type: 'single', concurrency: { limit: 1 }, run: (_input, ctx) => ctx.waitForSignal('go') });

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack({ tasks: [busy, waits, single] })));
afterAll(() => stack.stop());

const get = async (taskId, options?) => (await stack.call(`/tasks/${taskId}`, options)).body;
const waitsOf = (taskId) => expect.poll(async () => (await get(taskId)).waitingOn, { timeout: 30_000 });

describe('a task', () => {
  it('shows its progress, question and cursor, and then its result', async () => {
    const { taskId, suspendId, question } = await stack.ask('ask', {}, { metadata: { app: 'web' } });
    expect(await get(taskId)).toMatchObject({
      status: 'RUNNING',
      taskType: 'ask',
      ownerId: 'alice',
      metadata: { app: 'web' },
      progress: { progress: 50, stage: 'review' },
      waitingOn: [{ kind: 'question', name: 'review', question }],
      cursor: (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1).eventId,
    });
    await stack.call(`/tasks/${taskId}/actions`, { body: { clientActionId: 'a', suspendId, actionType: 'reject' } });
    const events = await stack.events(taskId);
    expect(await get(taskId)).toMatchObject({
      status: 'COMPLETED',
      result: { actionType: 'reject' },
      waitingOn: [],
      cursor: events.at(-1).eventId,
      startedAt: events[0].createdAt,
      endedAt: events.at(-1).createdAt,
    });
  });

  it('says that it waits for a timer, a signal and a child, which names it as parent', async () => {
    const taskId = await stack.create('waits');
    await waitsOf(taskId).toMatchObject([
      { kind: 'timer', name: 'nap' },
      { kind: 'signal', signal: 'edit' },
      { kind: 'child' },
    ]);
    const childId = (await get(taskId)).waitingOn[2].taskId;
    await expect.poll(async () => (await get(childId)).parentTaskId, { timeout: 30_000 }).toBe(taskId);
  });

  it('says that it waits for its start time', async () => {
    const taskId = await stack.create('echo', {}, { startAt: '2999-01-01T01:00:00+01:00' });
    expect(await get(taskId)).toMatchObject({
      status: 'ACCEPTED',
      cursor: null,
      waitingOn: [{ kind: 'start', until: '2999-01-01T00:00:00.000Z' }],
    });
  });

  it('says that it waits for a concurrency slot', async () => {
    await stack.events(await stack.create('single'), 'TASK_STARTED');
    await waitsOf(await stack.create('single')).toMatchObject([{ kind: 'concurrency' }]);
  });

  it('says that no worker serves it', async () => {
    const worker = await stack.addWorker([defineTask({ type: 'orphan', version: '7', run: async () => 1 })]);
    await expect.poll(() => stack.run('orphan').catch(String), { timeout: 30_000 }).toBe(1);
    await worker.stop();
    await waitsOf(await stack.create('orphan')).toEqual([{ kind: 'worker', taskType: 'orphan', version: '7' }]);
  });
});

describe('a listing', () => {
  const ids: string[] = [];
  const list = async (query, options: object = { owner: 'lister' }) =>
    (await stack.call(`/tasks?${query}`, options)).body;
  const idsOf = ({ tasks }) => tasks.map(({ taskId }) => taskId);

  beforeAll(async () => {
    const token = await stack.token('lister');
    for (let n = 0; n < 7; n++) {
      ids.unshift(await stack.create(n % 2 ? 'broken' : 'echo', {}, { conversationId: n < 2 ? 'early' : null }, token));
    }
    await Promise.all(ids.map((id) => stack.events(id, undefined, token)));
  });

  it('filters by status, type and conversation', async () => {
    await expect
      .poll(async () => idsOf(await list('status=FAILED')), { timeout: 30_000 })
      .toEqual([ids[1], ids[3], ids[5]]);
    expect(idsOf(await list('taskType=echo'))).toEqual([ids[0], ids[2], ids[4], ids[6]]);
    expect(idsOf(await list('conversationId=early&taskType=echo'))).toEqual([ids[6]]);
  });

  it('spans owners for an operator alone', async () => {
    expect(idsOf(await list('conversationId=early', { operator: true }))).toEqual(ids.slice(5));
    expect(idsOf(await list('ownerId=lister', { operator: true }))).toEqual(ids);
    expect((await list('ownerId=lister', { owner: 'bob' })).code).toBe('FORBIDDEN');
    expect(await list('conversationId=early', { owner: 'bob' })).toEqual({ tasks: [], nextCursor: null });
  });

  it('pages newest first, undisturbed by tasks created meanwhile', async () => {
    const seen = [];
    for (let page = await list('limit=3'); ; page = await list(`limit=3&cursor=${page.nextCursor}`)) {
      seen.push(...idsOf(page));
      await stack.create('echo', {}, {}, await stack.token('lister'));
      if (page.nextCursor === null) break;
    }
    expect(seen).toEqual(ids);
  });
});

describe('a conversation', () => {
  const read = (id, route, options?) => stack.call(`/conversations/${id}/${route}`, options);

  it('gives the real cursor and times of its newest task', async () => {
    await stack.result(await stack.create('echo', {}, { conversationId: 'chat' }));
    const sessionId = await stack.create('busy', {}, { conversationId: 'chat' });
    const events = await stack.events(sessionId, 'TASK_OUTPUT');
    expect((await read('chat', 'active-session')).body).toEqual({
      sessionId,
      status: 'active',
      cursor: events.at(-1).eventId,
      conversationId: 'chat',
      startedAt: Date.parse(events[0].createdAt),
      lastActivity: Date.parse(events.at(-1).createdAt),
    });
    const asked = Date.now();
    const status = (await read('chat', 'task-status')).body;
    expect(status).toMatchObject({ isActive: true, sessionId });
    expect(status.estimatedCompletion).toBeGreaterThan(asked);

    await stack.call(`/tasks/${sessionId}/cancel`, { method: 'POST' });
    const endedAt = Date.parse((await stack.events(sessionId)).at(-1).createdAt);
    expect((await read('chat', 'active-session')).body.status).toBe('completed');
    expect((await read('chat', 'task-status')).body).toMatchObject({ isActive: false, estimatedCompletion: endedAt });
  });

  it('lets a page that reloads find nothing, then the running task, and follow it from the cursor', async () => {
    const conversationId = '0190aaaa-0000-7000-8000-000000000001';
    const both = () => Promise.all(['active-session', 'task-status'].map((route) => read(conversationId, route)));
    expect((await both()).map(({ status, body }) => [status, body])).toEqual([
      [404, { error: 'No active session found', conversationId }],
      [404, { error: 'No background task found', conversationId }],
    ]);

    const sessionId = await stack.create('busy', {}, { conversationId });
    const { length: seen } = await stack.events(sessionId, 'TASK_OUTPUT');
    const [session, status] = (await both()).map(({ body }) => body);
    expect(status).toEqual({ isActive: true, sessionId, estimatedCompletion: expect.any(Number), conversationId });
    expect([session.startedAt, session.lastActivity, status.estimatedCompletion].every(Number.isInteger)).toBe(true);

    await stack.call(`/tasks/${sessionId}/cancel`, { method: 'POST' });
    const all = await stack.events(sessionId);
    const rest = await stack.call(`/tasks/${session.sessionId}/events?afterEventId=${session.cursor}`);
    expect(rest.body.events).toEqual(all.slice(seen));
  });

  it.each([1, 14])('describes an unfinished task though %i newer ones have ended', async (count) => {
    const conversationId = `overtaken by ${count}`;
    const sessionId = await stack.create('busy', {}, { conversationId });
    let newest;
    for (let n = 0; n < count; n++) await stack.result((newest = await stack.create('echo', {}, { conversationId })));
    expect((await read(conversationId, 'task-status')).body).toMatchObject({ isActive: true, sessionId });
    expect((await read(conversationId, 'active-session')).body).toMatchObject({ status: 'active', sessionId });
    expect((await read(conversationId, 'active-session?pick=newest')).body.sessionId).toBe(newest);

    await stack.call(`/tasks/${sessionId}/cancel`, { method: 'POST' });
    await stack.events(sessionId);
    expect((await read(conversationId, 'task-status')).body).toMatchObject({ isActive: false, sessionId: newest });
  });

  it("shows another owner's to those who name the owner, as far as they may see its tasks", async () => {
    const { taskId } = await stack.ask('ask', {}, { conversationId: 'shared' });
    const hidden = await stack.create('busy', {}, { conversationId: 'shared' });
    const { ownerId } = await get(taskId);
    const ownershipPolicy = { mayCreate: () => true, mayAccess: (_caller, task) => task.type === 'ask' };
    const sharing = callerAt((await stack.addGateway({ ownershipPolicy })).url);
    for (const route of ['active-session', 'task-status']) {
      const path = `/conversations/shared/${route}?ownerId=${ownerId}`;
      expect((await stack.call(path, { owner: 'ops', operator: true })).body.sessionId).toBe(hidden);
      expect((await sharing(path, { owner: 'bob' })).body.sessionId).toBe(taskId);
      expect((await stack.call(path, { owner: 'bob' })).status).toBe(404);
    }
  });

  it('is idle while its task waits for a person, and absent to anyone else', async () => {
    await stack.ask('ask', {}, { conversationId: 'review' });
    expect((await read('review', 'active-session')).body.status).toBe('idle');
    for (const [route, error] of [
      ['active-session', 'No active session found'],
      ['task-status', 'No background task found'],
    ]) {
      expect(await read('review', route, { owner: 'bob' })).toMatchObject({
        status: 404,
        body: { error, conversationId: 'review' },
      });
    }
  });
});

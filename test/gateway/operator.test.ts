import { defineTask } from 'taskreel';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';

const ran: string[] = [];
let mended = false;
const fragile = defineTask({
  type: 'fragile',
  run: async (_input, ctx) => {
    for (const name of ['first', 'second']) await ctx.step(name, async () => ran.push(name));
    if (!mended) throw new Error('Not yet.');
    return 'done';
  },
});

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack({ tasks: [fragile] })));
afterAll(() => stack.stop());

const operator = { owner: 'ops', operator: true };

it('retries a failed task from its failure or from a chosen step, for its owner', async () => {
  const failed = await stack.create('fragile');
  const before = await stack.events(failed);
  mended = true;
  const retry = (body, options = {}, id = failed) => stack.call(`/tasks/${id}/retry`, { body, ...options });

  const first = await retry({ clientRequestId: 'again' });
  expect(first.status).toBe(201);
  expect(await stack.result(first.body.taskId)).toBe('done');
  expect(ran).toEqual(['first', 'second']);
  expect(await retry({ clientRequestId: 'again' })).toMatchObject({ status: 200, body: { taskId: first.body.taskId } });

  const { taskId } = (await retry({ clientRequestId: 'from-second', fromStep: 'second' }, operator)).body;
  await stack.result(taskId);
  expect(ran).toEqual(['first', 'second', 'second']);
  expect((await stack.call(`/tasks/${taskId}`)).body).toMatchObject({ ownerId: 'alice', retryOfTaskId: failed });
  expect(await stack.events(failed)).toEqual(before);

  expect((await retry({ clientRequestId: 'x', fromStep: 'third' })).body.message).toContain('third');
  expect((await retry({ clientRequestId: 'x' }, {}, taskId)).body.code).toBe('INVALID_TASK_STATE');
  expect((await retry({ clientRequestId: 'x' }, { owner: 'bob' })).status).toBe(404);
});

it("pages a task's operations, with its input on the first page", async () => {
  const taskId = await stack.create('fragile', { n: 1 });
  await stack.events(taskId);
  const page = async (offset) =>
    (await stack.call(`/tasks/${taskId}/operations?limit=1&offset=${offset}`, operator)).body;
  expect(await page(0)).toMatchObject({
    input: { n: 1 },
    total: 2,
    nextOffset: 1,
    operations: [{ name: 'first', status: 'SUCCEEDED', attempts: [{ attempt: 1 }] }],
  });
  const last = await page(1);
  expect(last).toMatchObject({ nextOffset: null, operations: [{ name: 'second' }] });
  expect(last).not.toHaveProperty('input');
});

it('lists task types with their schema and workers', async () => {
  const { taskTypes } = (await stack.call('/task-types', operator)).body;
  expect(taskTypes.find(({ taskType }) => taskType === 'strict').versions).toMatchObject([
    { workers: 1, backlog: 0, inputSchema: { required: ['name'] } },
  ]);
});

it('moves a task that no worker serves to a version that one does', async () => {
  const at = (version) => defineTask({ type: 'moving', version, run: async () => version });
  const old = await stack.addWorker([at('1')]);
  await expect.poll(() => stack.run('moving').catch(String), { timeout: 30_000 }).toBe('1');
  await old.stop();
  const taskId = await stack.create('moving');
  await stack.addWorker([at('2')]);
  const move = (version) => stack.call(`/tasks/${taskId}/move`, { body: { version }, ...operator });
  expect(await move('3')).toMatchObject({ status: 400, body: { message: expect.stringContaining('"3"') } });
  expect((await move('2')).body).toEqual({ taskId, version: '2' });
  expect(await stack.result(taskId)).toBe('2');
  expect((await move('1')).body.code).toBe('INVALID_TASK_STATE');
});

it("deletes one task, or all of an owner's and no one else's", async () => {
  const token = await stack.token('leaver');
  const [one, ...rest] = await Promise.all(['echo', 'echo', 'listen'].map((type) => stack.create(type, {}, {}, token)));
  const kept = await stack.create('echo');
  const remove = async (path) => (await stack.call(path, { method: 'DELETE', ...operator })).body;
  expect(await remove(`/tasks/${one}`)).toEqual({ deleted: 1 });
  expect(await remove('/owners/leaver/tasks')).toEqual({ deleted: 2 });
  for (const id of [one, ...rest]) expect((await stack.call(`/tasks/${id}`, operator)).status).toBe(404);
  expect((await stack.call(`/tasks/${kept}`)).status).toBe(200);
});

it("holds an operator to the host's ownership policy in listing and deleting", async () => {
  const token = await stack.token('guarded');
  await stack.create('echo', {}, {}, token);
  const hidden = await stack.create('listen', {}, {}, token);
  const ownershipPolicy = { mayCreate: () => true, mayAccess: (_caller, task) => task.type === 'echo' };
  const call = callerAt((await stack.addGateway({ ownershipPolicy })).url);
  expect((await call('/tasks?ownerId=guarded', operator)).body.tasks).toMatchObject([{ taskType: 'echo' }]);
  expect((await call('/owners/guarded/tasks', { method: 'DELETE', ...operator })).body).toEqual({ deleted: 1 });
  expect((await stack.call(`/tasks/${hidden}`, operator)).status).toBe(200);
});

it.each([
  ['GET', '/task-types'],
  ['GET', '/tasks/:id/operations'],
  ['POST', '/tasks/:id/move'],
  ['DELETE', '/tasks/:id'],
  ['DELETE', '/owners/alice/tasks'],
])("refuses %s %s even to the task's owner", async (method, path) => {
  const taskId = await stack.create('echo');
  expect((await stack.call(path.replace(':id', taskId), { method })).body.code).toBe('FORBIDDEN');
});

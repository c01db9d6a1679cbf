import { afterAll, beforeAll, expect, it } from 'vitest';
import { TaskFailedError, type TaskreelClient } from '../../libs/client/index.js';
import { defineTask, TaskError } from '../../libs/durable/index.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { behindProxy, clientAt, eventually } from './viewer.js';

let isBroken = true;

const tasks = [
  defineTask({
    type: 'echo',
    run: (input, ctx) =>
      ctx.step('read', async () => {
        const read = ctx.task.attachments.map(async (file) => [file.name, await new Response(file.stream()).text()]);
        return { input, files: await Promise.all(read) };
      }),
  }),
  defineTask({
    type: 'ask',
    run: async (_, ctx) => {
      const { payload } = await ctx.suspend('review', { reasonCode: 'approval', allowedActions: ['approve'] });
      return { payload, signal: await ctx.waitForSignal('名前/1') };
    },
  }),
  defineTask({
    type: 'fragile',
    run: async () => (isBroken ? Promise.reject(new TaskError('Not yet', { code: 'BROKEN' })) : 'mended'),
  }),
];

let stack: LocalStack;
let client: TaskreelClient;
beforeAll(async () => {
  stack = await startLocalStack({ tasks });
  client = clientAt(stack.url);
});
afterAll(() => stack.stop());

it.each([
  ['JSON', []],
  ['files', [new File(['Grüße'], 'résumé 履歴.txt', { type: 'text/plain' })]],
])('creates one task from %s when the first answer is lost', async (conversationId, attachments) => {
  const { proxy, client } = await behindProxy(stack.url);
  proxy.faults = () => proxy.exchanges.length === 1 && { cutAfterBytes: 20 };
  const created = await client.createTask({ taskType: 'echo', input: { n: 1 }, conversationId, attachments });

  expect(created.deduplicated).toBe(true);
  const files = attachments.map(({ name }) => [name, 'Grüße']);
  expect(await client.awaitResult(created.taskId)).toEqual({ input: { n: 1 }, files });
  await eventually(async () => (await client.listTasks({ conversationId })).tasks).toMatchObject([
    { taskId: created.taskId },
  ]);
});

it("answers a question and sends a signal to a conversation's active task", async () => {
  const conversationId = 'chat 1/é';
  expect(await client.findActiveTask(conversationId)).toBeUndefined();
  const { taskId } = await client.createTask({ taskType: 'ask', conversationId });
  expect(await client.findActiveTask(conversationId)).toBe(taskId);
  const result = client.awaitResult(taskId);

  for await (const { questions } of client.watch(taskId)) {
    if (!questions[0]) continue;
    const action = { suspendId: questions[0].suspendId, actionType: 'approve', payload: { by: 'me' } };
    expect(await client.submitAction(taskId, action)).toMatchObject({ status: 'ACCEPTED' });
    break;
  }
  await client.sendSignal(taskId, '名前/1', [1]);
  expect(await result).toEqual({ payload: { by: 'me' }, signal: [1] });
  await eventually(() => client.findActiveTask(conversationId)).toBeUndefined();
});

it('reports a cancellation alike to those who waited and those who come later', async () => {
  const { taskId } = await client.createTask({ taskType: 'ask' });
  let isWaiting = false;
  const waiting = client.awaitResult(taskId, { onConnection: () => (isWaiting = true) }).catch((error) => error);
  await eventually(() => isWaiting).toBe(true);
  await client.cancelTask(taskId, { reason: 'Changed my mind' });

  for (const error of [await waiting, await client.awaitResult(taskId).catch((error) => error)]) {
    expect(error).toBeInstanceOf(TaskFailedError);
    expect(error).toMatchObject({ code: 'TASK_CANCELLED', message: 'Changed my mind', taskId });
  }
});

it('retries a failed task', async () => {
  const { taskId } = await client.createTask({ taskType: 'fragile' });
  await expect(client.awaitResult(taskId)).rejects.toMatchObject({ code: 'BROKEN', message: 'Not yet' });
  isBroken = false;
  expect(await client.awaitResult((await client.retryTask(taskId)).taskId)).toBe('mended');
});

it.each(['websocket', 'sse', 'polling'] as const)(
  'follows a task over %s with only its task token',
  async (transport) => {
    const { taskId } = await client.createTask({ taskType: 'echo' });
    const { token } = await client.createTaskToken(taskId);
    let last;
    for await (last of clientAt(stack.url, { token, transports: [transport] }).watch(taskId));
    expect(last?.status).toBe('COMPLETED');
  },
);

it('stops waiting when told to, and leaves the task running', async () => {
  const { taskId } = await client.createTask({ taskType: 'ask' });
  const controller = new AbortController();
  const reason = new Error('Left the page');
  const onConnection = ({ state }: { state: string }) => state === 'live' && controller.abort(reason);
  await expect(client.awaitResult(taskId, { signal: controller.signal, onConnection })).rejects.toBe(reason);
  await stack.events(taskId, 'TASK_SUSPENDED');
});

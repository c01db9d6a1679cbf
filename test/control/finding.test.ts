import { defineTask, TaskError } from 'taskreel';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { TaskreelClient, type TaskFilter } from '../../libs/client/index.js';
import type { Store } from '../../libs/store/index.js';
import { callerAt } from '../gateway/contract.js';
import { storeOf } from '../support/store.js';
import { eventually, installations, question } from './local.js';

const start = installations();

const job = (type: string) =>
  defineTask({
    type,
    run: async ({ code, long }: { code?: string; long?: boolean }) => {
      if (code) throw new TaskError(long ? 'x'.repeat(3000) : 'It broke.', { code });
    },
  });
const refund = defineTask({
  type: 'refund',
  run: (_, ctx) =>
    ctx.suspend('review', { ...question, answeredBy: 'operator', payloadSchema: z.object({ note: z.string() }) }),
});
const tasks = [job('mail'), job('report'), refund];

type Stack = Awaited<ReturnType<typeof start>>;

async function idsOf(stack: Stack, filter: TaskFilter, token = stack.operator, limit = 50) {
  const client = new TaskreelClient({ baseUrl: stack.url, token });
  const ids: string[] = [];
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await client.listTasks({ ...filter, limit, cursor });
    ids.push(...page.tasks.map(({ taskId }) => taskId));
    cursor = page.nextCursor;
  }
  return ids;
}

async function indexed({ broker, names, search }: Store) {
  await eventually(async () =>
    expect(await search.position('registry')).toBe((await broker.last(names.registry.name, '>'))?.sequence),
  );
}

it('gives for each filter what a look at every task gives, before and after the index has them', async () => {
  const stack = await start({ tasks });
  const store = await storeOf(stack.settings);
  const tokens = { alice: await stack.token('alice'), bob: await stack.token('bob') };
  async function createSome(count: number) {
    const creating = Array.from({ length: count }, async (_, index) => {
      const input = { code: [undefined, 'DOWN', undefined, 'Zu groß', undefined][index % 5], long: index % 2 === 0 };
      const fields = { tags: index % 4 === 0 ? ['kunde: Ü.*', `n${index}`] : [], conversationId: `chat-${index % 7}` };
      const token = index % 3 === 0 ? tokens.alice : tokens.bob;
      await stack.events(await stack.create(index % 2 ? 'mail' : 'report', input, fields, token), undefined, token);
    });
    await Promise.all(creating);
    await eventually(async () => expect(await idsOf(stack, { status: 'ACCEPTED' })).toEqual([]));
    await eventually(async () => expect(await idsOf(stack, { status: 'RUNNING' })).toEqual([]));
  }
  await createSome(90);
  await indexed(store);
  await stack.orchestrator!.stop();
  // These stay out of the index.
  for (const tags of [['kunde: Ü.*'], []]) await stack.create('mail', {}, { tags });

  const all: any[] = (await stack.request('/tasks?limit=200', { token: stack.operator })).body.tasks;
  const { createdAt, endedAt } = all[40];
  const cases: [TaskFilter, (task: any) => boolean][] = [
    [{ status: 'FAILED' }, (task) => task.status === 'FAILED'],
    [{ status: 'ACCEPTED' }, (task) => task.status === 'ACCEPTED'],
    [{ status: 'COMPLETED', taskType: 'mail' }, (task) => task.status === 'COMPLETED' && task.taskType === 'mail'],
    [{ errorCode: 'Zu groß' }, (task) => task.errorCode === 'Zu groß'],
    [{ tag: 'kunde: Ü.*' }, (task) => task.tags?.includes('kunde: Ü.*')],
    [{ tag: 'kunde: Ü.*', errorCode: 'DOWN' }, (task) => task.tags && task.errorCode === 'DOWN'],
    [{ conversationId: 'chat-3' }, (task) => task.conversationId === 'chat-3'],
    [{ createdAfter: createdAt }, (task) => task.createdAt >= createdAt],
    [{ createdBefore: createdAt }, (task) => task.createdAt < createdAt],
    [{ endedAfter: endedAt }, (task) => task.endedAt >= endedAt],
    [{ endedBefore: endedAt }, (task) => task.endedAt < endedAt],
  ];
  const createdAtOf = (id: string) => all.find(({ taskId }) => taskId === id).createdAt;
  for (const [filter, matches] of cases) {
    const expected = all.filter(matches);
    expect(expected.length, JSON.stringify(filter)).toBeGreaterThan(0);
    const found = await idsOf(stack, filter, stack.operator, 7);
    expect(found.toSorted(), JSON.stringify(filter)).toEqual(expected.map(({ taskId }) => taskId).sort());
    expect(found.map(createdAtOf)).toEqual(found.map(createdAtOf).sort().reverse());
    const own = expected.filter(({ ownerId }) => ownerId === 'alice').map(({ taskId }) => taskId);
    expect((await idsOf(stack, filter, tokens.alice, 7)).sort(), JSON.stringify(filter)).toEqual(own.sort());
  }

  const { taskTypes } = (await callerAt(stack.url)('/overview', { operator: true })).body;
  const failures = ['DOWN', 'Zu groß'].map((errorCode) => ({ errorCode, count: 9 }));
  expect(taskTypes).toMatchObject([
    { taskType: 'mail', completed: 27, failed: 18, failures: expect.arrayContaining(failures) },
    { taskType: 'refund', completed: 0, failed: 0 },
    { taskType: 'report', completed: 27, failed: 18, failures: expect.arrayContaining(failures) },
  ]);
});

it('lists open questions with what it takes to answer them, and drops each once it is answered', async () => {
  const stack = await start({ tasks });
  const store = await storeOf(stack.settings);
  const call = callerAt(stack.url);
  const [first, second] = [await stack.create('refund'), await stack.create('refund')];
  await eventually(async () => expect(await idsOf(stack, { waitingOn: 'question' })).toEqual([second, first]));
  const [, { questions }] = (await call('/tasks?waitingOn=question', { operator: true })).body.tasks;
  expect(questions).toMatchObject([
    { answeredBy: 'operator', question: { allowedActions: ['approve'] }, payloadSchema: { required: ['note'] } },
  ]);
  expect(await idsOf(stack, { waitingOn: 'question' }, await stack.token('bob'))).toEqual([]);

  const answer = { clientActionId: '1', suspendId: questions[0].question.suspendId, actionType: 'approve' };
  await call(`/tasks/${first}/actions`, { operator: true, body: { ...answer, payload: { note: 'Fine' } } });
  expect(await idsOf(stack, { waitingOn: 'question' })).toEqual([second]);

  await stack.result(first);
  await stack.worker!.stop();
  await eventually(async () => expect(await idsOf(stack, { waitingOn: 'code' })).toEqual([second]));

  await store.broker.purge(store.names.search.name, '>');
  await indexed(store);
  expect(await idsOf(stack, { waitingOn: 'question' })).toEqual([second]);
});

it('keeps a task in the inbox until the last of many questions is answered', async () => {
  const survey = defineTask({
    type: 'survey',
    run: (_, ctx) => Promise.all(Array.from({ length: 22 }, (_, index) => ctx.suspend(`q${index}`, question))),
  });
  const stack = await start({ tasks: [survey] });
  const taskId = await stack.create('survey');
  const shown = async () => (await stack.request('/tasks?waitingOn=question')).body.tasks[0]?.questions ?? [];
  for (const count of [20, 2]) {
    await eventually(async () => expect(await shown()).toHaveLength(count));
    for (const { suspendId } of (await shown()).map((open: any) => open.question)) {
      const body = { clientActionId: suspendId, suspendId, actionType: 'approve' };
      await stack.request(`/tasks/${taskId}/actions`, { body });
    }
  }
  expect(await stack.result(taskId)).toHaveLength(22);
});

it('refuses a filter or tags that it cannot honour, and says why', async () => {
  const stack = await start({ tasks });
  const call = callerAt(stack.url);
  const refusals = {
    'error_code=DOWN': /error_code: .*Did you mean errorCode/,
    'tags=a': /Did you mean tag\?/,
    'tag=a&tag=b': /^tag: /,
    'waitingOn=godot': /^waitingOn: /,
    'endedAfter=yesterday': /^endedAfter: must be a date and time/,
    'status=FAILED&cursor=nonsense': /cursor is not/,
  };
  for (const [query, cause] of Object.entries(refusals))
    expect((await call(`/tasks?${query}`)).body.message).toMatch(cause);
  expect((await call('/tasks?_=123')).status).toBe(200);
  const create = (tags: unknown) => call('/tasks', { body: { clientRequestId: 'a', taskType: 'mail', tags } });
  expect((await create(Array.from({ length: 11 }, (_, index) => `t${index}`))).body.message).toMatch(/more than 10/);
  expect((await create([''])).body.message).toMatch(/^tags.0: must not be empty/);

  const client = new TaskreelClient({ baseUrl: stack.url, token: await stack.token() });
  const attachments = [new File(['text'], 'a.txt')];
  const { taskId } = await client.createTask({ taskType: 'mail', tags: ['a', 'a', 'b'], attachments });
  expect((await client.getTask(taskId)).tags).toEqual(['a', 'b']);
});

it("deletes a task's children with it, finished or not, and takes them all out of the index", async () => {
  const middle = defineTask({ type: 'middle', run: (input, ctx) => ctx.invoke('mail', input) });
  const parent = defineTask({
    type: 'parent',
    run: async (input, ctx) => [await ctx.invoke('middle', input), await ctx.invoke('refund', input)],
  });
  const stack = await start({ tasks: [...tasks, middle, parent] });
  const store = await storeOf(stack.settings);
  const taskId = await stack.create('parent', { secret: 'private' }, { tags: ['a'] });
  await eventually(async () => expect(await idsOf(stack, { waitingOn: 'question' })).toHaveLength(1));
  await indexed(store);
  expect(await idsOf(stack, {})).toHaveLength(4);

  await new TaskreelClient({ baseUrl: stack.url, token: stack.operator }).deleteTask(taskId);
  expect(await idsOf(stack, {})).toEqual([]);
  await eventually(async () => {
    const left = await store.broker.read(store.names.search.name, '>', 1, 100);
    expect(left.filter(({ subject }) => !subject.includes('.position.'))).toEqual([]);
  });
});

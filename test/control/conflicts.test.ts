import { defineTask, TaskCancelledError, type TaskDefinition } from 'taskreel';
import { expect, it } from 'vitest';
import { storeOf } from '../support/store.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();

async function startWith(task: TaskDefinition) {
  const stack = await start({ tasks: [task] });
  async function post(ownerId: string, clientRequestId: string, fields?: object) {
    const body = { clientRequestId, taskType: task.type, ...fields };
    return stack.request('/tasks', { body, token: await stack.token(ownerId) });
  }
  const view = async (taskId: string) => (await stack.request(`/tasks/${taskId}`, { token: stack.operator })).body;
  const waitsFor = (taskId: string, kind: string) =>
    eventually(async () => expect((await view(taskId)).waitingOn).toMatchObject([{ kind }]));
  return { ...stack, post, view, waitsFor };
}

const asking = (concurrency: TaskDefinition['concurrency']) =>
  defineTask({ type: 'ask', concurrency, run: (_, ctx) => ctx.suspend('review', question) });

it('accepts one of many requests at once, and names it to its owner alone', async () => {
  const stack = await startWith(asking({ limit: 1, onConflict: 'reject' }));
  const answers = await Promise.all(Array.from({ length: 12 }, (_, at) => stack.post('ann', `request ${at}`)));
  expect(answers.map(({ status }) => status).toSorted()).toEqual([201, ...Array(11).fill(409)]);
  const { taskId, clientRequestId } = answers.find(({ status }) => status === 201)!.body;
  expect(answers.find(({ status }) => status === 409)!.body).toMatchObject({
    code: 'TASK_CONFLICT',
    details: { taskId },
  });

  const stranger = await stack.post('bob', 'other');
  expect(stranger.status).toBe(409);
  expect(JSON.stringify(stranger.body)).not.toContain(taskId);
  expect((await stack.post('ann', clientRequestId)).body).toMatchObject({ taskId, deduplicated: true });

  const delayed = await stack.post('bob', 'later', { startAt: new Date().toISOString() });
  await eventually(async () => expect((await stack.view(delayed.body.taskId)).error.message).toBe('conflict'));
});

it('accepts the next task as soon as its client has seen the last one end', async () => {
  const quick = defineTask({ type: 'quick', concurrency: { limit: 1, onConflict: 'reject' }, run: async () => 1 });
  const stack = await startWith(quick);
  for (let count = 0; count < 10; count++) expect(await stack.run('quick')).toBe(1);
});

it("keeps each owner's conversation apart, and leaves a task with none alone", async () => {
  const stack = await startWith(asking({ limit: 1, key: 'conversation', onConflict: 'reject' }));
  const statuses = [];
  for (const [owner, conversationId] of [['ann', 'a'], ['ann', 'b'], ['bob', 'a'], ['ann'], ['ann'], ['ann', 'a']]) {
    statuses.push((await stack.post(owner!, `request ${statuses.length}`, { conversationId })).status);
  }
  expect(statuses).toEqual([201, 201, 201, 201, 201, 409]);
});

it("starts a replacement only after the clean-up, and never cancels another owner's task", async () => {
  const cleanUp = latch();
  const trail: string[] = [];
  const draft = defineTask({
    type: 'draft',
    concurrency: { limit: 1, onConflict: 'replace' },
    async run(name: string, ctx) {
      await ctx.step('begin', () => void trail.push(name));
      try {
        await ctx.suspend('review', question);
      } catch (error) {
        if (error instanceof TaskCancelledError) {
          trail.push(`${name} cleans up`);
          await cleanUp.opened;
          trail.push(`${name} is clean`);
        }
        throw error;
      }
    },
  });
  const stack = await startWith(draft);
  const create = async (owner: string, name: string) => (await stack.post(owner, name, { input: name })).body.taskId;
  const first = await create('ann', 'first');
  await stack.waitsFor(first, 'question');
  const second = await create('ann', 'second');
  await eventually(() => expect(trail).toContain('first cleans up'));
  await stack.waitsFor(second, 'concurrency');
  cleanUp.open();
  await stack.waitsFor(second, 'question');
  expect(trail).toEqual(['first', 'first cleans up', 'first is clean', 'second']);
  expect((await stack.view(first)).error.message).toBe('replaced');

  const [early, late] = [await create('bob', 'early'), await create('bob', 'late')];
  await eventually(async () => expect((await stack.view(early)).status).toBe('CANCELLED'));
  await stack.waitsFor(late, 'concurrency');
  await stack.waitsFor(second, 'question');
});

it('lets another task run while one is parked, and has that one queue to go on', async () => {
  const gate = latch();
  const trail: string[] = [];
  const job = defineTask({
    type: 'job',
    concurrency: { limit: 1, whileParked: 'release' },
    async run({ ask }: { ask: boolean }, ctx) {
      if (ask) await ctx.suspend('review', question);
      await ctx.step('work', async () => {
        trail.push(ask ? 'answered' : 'busy');
        await gate.opened;
      });
    },
  });
  const stack = await startWith(job);
  const parked = await stack.create('job', { ask: true });
  await stack.create('job', { ask: false });
  await eventually(() => expect(trail).toEqual(['busy']));
  await stack.approve(parked);
  await stack.waitsFor(parked, 'concurrency');
  const { broker, names } = await storeOf(stack.settings);
  await eventually(async () => expect((await broker.streamSize(names.lines.name)).messages).toBe(2));
  expect(trail).toEqual(['busy']);
  gate.open();
  await stack.result(parked);
  await eventually(async () => expect((await broker.streamSize(names.lines.name)).messages).toBe(0));
});

it.for([
  { limit: 1, onConflict: 'queue' },
  { limit: 2, onConflict: 'queue' },
  { limit: 1, onConflict: 'reject' },
  { limit: 1, onConflict: 'replace' },
] as const)('lends a slot to descendants of the same type, under $limit and $onConflict', async (concurrency) => {
  let running = 0;
  let most = 0;
  const tree: TaskDefinition<number, number> = defineTask({
    type: 'tree',
    concurrency,
    async run(depth: number, ctx) {
      if (depth > 0) {
        const [left, right] = await ctx.promise.all([ctx.invoke(tree, depth - 1), ctx.invoke(tree, depth - 1)]);
        return left! + right!;
      }
      return ctx.step('leaf', async () => {
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve, 10));
        running--;
        return 1;
      });
    },
  });
  const stack = await startWith(tree);
  const roots = Array.from({ length: concurrency.limit }, () => stack.run('tree', 2));
  expect(await Promise.all(roots)).toEqual(Array(concurrency.limit).fill(4));
  expect(most).toBeLessThanOrEqual(concurrency.limit);
});

it('refuses rules that contradict each other, or that it does not know', () => {
  expect(() => asking({ limit: 1, onConflict: 'replace', whileParked: 'release' })).toThrow(/overlook parked tasks/);
  expect(() => asking({ limit: 1, onConflict: 'skip' as 'queue' })).toThrow(/concurrency.onConflict/);
  expect(() => asking({ limit: 1, whileParked: 'free' as 'hold' })).toThrow(/concurrency.whileParked/);
});

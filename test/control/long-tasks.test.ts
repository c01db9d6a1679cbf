import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { appendInput } from '../../libs/lifecycle/index.js';
import { bytesRead } from '../support/bytes-read.js';
import { messageCounts, storeOf } from '../support/store.js';
import { eventually, installations, question } from './local.js';

const install = installations();

async function start(options: Parameters<typeof install>[0]) {
  const stack = await install(options);
  const store = await storeOf(stack.settings);
  const recordOf = async (taskId: string) => (await store.tasks.get(taskId))!;
  const signal = (taskId: string, payload: unknown, clientSignalId = JSON.stringify(payload).slice(0, 50)) =>
    stack.request(`/tasks/${taskId}/signals/note`, { body: { clientSignalId, payload } });
  /** Until it is parked in this generation, and waits for something. */
  const rests = (taskId: string, generation?: number) =>
    eventually(async () => {
      const { phase, continuation, open } = await store.log.state(await recordOf(taskId));
      expect([phase.phase, continuation?.generation, open.size > 0]).toEqual(['parked', generation, true]);
    });
  return { ...stack, store, recordOf, signal, rests };
}

const collector = (version = '1') =>
  defineTask({
    type: 'collect',
    version,
    input: z.object({ seen: z.array(z.string()).default([]) }),
    async run({ seen }, ctx): Promise<string[]> {
      const note = await ctx.waitForSignal<string>('note');
      await ctx.step(`say on ${version}`, (step) => step.write(note));
      return note === 'end' ? seen : ctx.continueWith({ seen: [...seen, `${note}@${ctx.task.version}`] });
    },
  });

it('keeps one id and one stream, takes up the newest version, and shows the current generation', async () => {
  const stack = await start({ tasks: [collector()] });
  const taskId = await stack.create('collect');
  await stack.signal(taskId, 'a');
  const cursor = (await stack.events(taskId, 'TASK_OUTPUT')).at(-1)!.eventId;
  await stack.rests(taskId, 1);
  const operations = async () => (await stack.request(`/tasks/${taskId}/operations`, { token: stack.operator })).body;
  expect(await operations()).toMatchObject({ generation: 1, operations: [{ operationId: '1.1' }] });
  await stack.addWorker([collector('2')]);
  await eventually(async () => expect((await stack.detail(await stack.create('collect'))).version).toBe('2'));
  for (const note of ['b', 'c']) await stack.signal(taskId, note);
  await stack.rests(taskId, 3);

  expect((await stack.signal(taskId, 'a')).body.status).toBe('DEDUPLICATED');
  expect(await stack.detail(taskId)).toMatchObject({ status: 'RUNNING', version: '2', generation: 3 });
  expect(await operations()).toMatchObject({
    generation: 3,
    input: { seen: ['a@1', 'b@1', 'c@2'] },
    operations: [{ operationId: '3.1', type: 'SIGNAL' }],
  });
  await stack.signal(taskId, 'end');
  expect(await stack.result(taskId)).toEqual(['a@1', 'b@1', 'c@2']);
  const { events } = (await stack.request(`/tasks/${taskId}/events?afterEventId=${cursor}`)).body;
  expect(events.map(({ type, payload }: any) => payload.text ?? type)).toEqual(['b', 'c', 'end', 'TASK_COMPLETED']);
});

it('works off a backlog one generation at a time, without copying it for each', async () => {
  const counter = defineTask({
    type: 'count',
    async run({ next = 0 }: { next?: number }, ctx): Promise<number> {
      const [number] = await ctx.waitForSignal<[number]>('note');
      if (number !== next) throw new Error(`Signal ${number} came in place of ${next}.`);
      return next === 59 ? next : ctx.continueWith({ next: next + 1 });
    },
  });
  const stack = await start({ tasks: [counter] });
  await stack.worker!.stop();
  const taskId = await stack.create('count');
  for (let number = 0; number < 60; number++) await stack.signal(taskId, [number, 'x'.repeat(2000)]);
  await stack.addWorker();

  expect(await stack.result(taskId)).toBe(59);
  const { bytes } = await stack.store.log.state(await stack.recordOf(taskId));
  // A copy in each generation would take 3.6 MB.
  expect(bytes).toBeLessThan(1_000_000);
});

it('counts the signals that it carries over toward the limit of the next generation', async () => {
  const stack = await start({ tasks: [collector()] });
  const task = await stack.recordOf(await stack.create('collect'));
  const unread = { kind: 'input', type: 'signal', name: 'unread', payload: 0, at: Date.now() } as const;
  const entries = Array.from({ length: 9999 }, (_, at) => ({ ...unread, id: `${at}` }));
  await stack.store.log.appendUnfenced(task, { entries }, 'many');
  await stack.signal(task.id, 'a');
  await stack.rests(task.id, 1);
  await stack.worker!.stop();

  expect((await stack.signal(task.id, 'b')).status).toBe(202);
  expect(await stack.signal(task.id, 'c')).toMatchObject({
    status: 409,
    body: { message: expect.stringContaining('10000 signals') },
  });
});

it('does not repeat a signal whose hand-off is finished many generations and minutes later', async () => {
  const stack = await start({ tasks: [collector()] });
  const task = await stack.recordOf(await stack.create('collect'));
  const input = { kind: 'input', type: 'signal', id: 'old', name: 'note', payload: 'old', at: Date.now() } as const;
  // Under another message id, as if the broker had forgotten the first.
  await stack.store.log.appendUnfenced(task, { entries: [input] }, 'forgotten');
  for (let turn = 0; turn < 20; turn++) await stack.signal(task.id, `${turn}`);
  await stack.rests(task.id, 21);
  const late = { ...input, at: input.at - 15 * 60_000 };
  await appendInput(stack.store, task, { input: late });
  await appendInput(stack.store, task, { input: { ...late, id: 'missing', payload: 'missing' } });
  await stack.signal(task.id, 'end');

  expect((await stack.result(task.id)).filter((note: string) => !/^\d/.test(note))).toEqual(['old@1', 'missing@1']);
});

it("retries from the last generation's input, with its keys and its finished steps", async () => {
  const ran: string[] = [];
  const keys: string[] = [];
  let broken = true;
  const paging = defineTask({
    type: 'pages',
    input: z.object({ page: z.number().default(0), tag: z.string().default(() => crypto.randomUUID()) }),
    async run({ page, tag }, ctx): Promise<number> {
      await ctx.step('read', () => void ran.push(`${page} ${tag}`));
      const write = ({ idempotencyKey }: { idempotencyKey: string }) => {
        keys.push(`${idempotencyKey} ${tag}`);
        if (page === 2 && broken) throw new Error('Not now.');
      };
      await ctx.step('write', write, { retryStrategy: () => ({ shouldRetry: false }) });
      return page === 3 ? page : ctx.continueWith({ page: page + 1 });
    },
  });
  const stack = await start({ tasks: [paging] });
  const taskId = await stack.create('pages');
  expect((await stack.end(taskId)).type).toBe('TASK_FAILED');
  broken = false;
  const retry = (await stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: 'again' } })).body.taskId;

  expect(await stack.result(retry)).toBe(3);
  expect(ran.map((line) => line[0])).toEqual(['0', '1', '2', '3']);
  expect(new Set(ran.map((line) => line.slice(2))).size).toBe(4);
  expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 1, 2, 2, 4]);
  expect([(await stack.detail(taskId)).generation, (await stack.detail(retry)).generation]).toEqual([2, 3]);
});

it('gives a parent the last result, holds its slot throughout, and takes every child with it when deleted', async () => {
  const order: string[] = [];
  const leaf = defineTask({ type: 'leaf', run: async (_input, ctx) => ctx.task.id });
  const middle = defineTask({
    type: 'middle',
    concurrency: { limit: 1 },
    async run({ name, leaves = [] }: { name: string; leaves?: string[] }, ctx): Promise<string[]> {
      await ctx.step('note', () => void order.push(name));
      const all = [...leaves, await ctx.invoke(leaf)];
      return all.length === 3 ? all : ctx.continueWith({ name, leaves: all });
    },
  });
  const top = defineTask({
    type: 'top',
    run: (_input, ctx) => Promise.all(['a', 'b'].map((name) => ctx.invoke(middle, { name }))),
  });
  const stack = await start({ tasks: [leaf, middle, top] });
  const taskId = await stack.create('top');
  const leaves: string[] = (await stack.result(taskId)).flat();

  expect(new Set(leaves).size).toBe(6);
  expect(order.join('')).toMatch(/^(aaabbb|bbbaaa)$/);
  await stack.request(`/tasks/${taskId}`, { method: 'DELETE', token: stack.operator });
  for (const id of leaves) expect(await stack.store.tasks.read(id)).toBeUndefined();
});

it('lets a task that never waits share its worker, be cancelled and time out', async () => {
  const spin = (type: string, timeout?: { milliseconds: number }) =>
    defineTask({ type, timeout, run: (_input, ctx) => ctx.step(() => 1).then(() => ctx.continueWith({})) });
  const tasks = [spin('spin'), spin('timed', { milliseconds: 300 })];
  const stack = await start({ tasks, settings: { concurrency: 1 } });
  const [first, second, timed] = [await stack.create('spin'), await stack.create('spin'), await stack.create('timed')];
  for (const taskId of [first, second]) {
    await eventually(async () => expect((await stack.detail(taskId)).generation).toBeGreaterThan(2));
  }
  await Promise.all([first, second].map(stack.cancel));

  expect((await Promise.all([first, second].map(stack.end))).map(({ type }) => type)).toEqual(
    Array(2).fill('TASK_CANCELLED'),
  );
  expect((await stack.end(timed)).payload).toMatchObject({ code: 'TASK_TIMEOUT' });
});

it('has retention remove the old receipts and questions of a task that continues, with their blobs', async () => {
  const asking = defineTask({
    type: 'ask',
    async run(_input, ctx) {
      await ctx.suspend('review', { ...question, interaction: { text: 'x'.repeat(40_000) } });
      await ctx.waitForSignal('note');
      return ctx.continueWith({});
    },
  });
  const stack = await start({ tasks: [asking] });
  const taskId = await stack.create('ask');
  await stack.approve(taskId);
  await stack.signal(taskId, 'x'.repeat(40_000));
  await stack.rests(taskId, 1);
  expect(await messageCounts(stack.store)).toMatchObject({ receipts: 2, suspensions: 2, blobs: 6 });
  await stack.addRetention({ taskRetentionMs: 100, orphanRetentionMs: 1000 });

  // The open question is left, in one chunk behind one tag.
  await eventually(async () =>
    expect(await messageCounts(stack.store)).toMatchObject({ receipts: 0, suspensions: 1, blobs: 2 }),
  );
  expect((await stack.detail(taskId)).waitingOn).toMatchObject([{ kind: 'question' }]);
});

it('reads about as much to describe, signal, answer or cancel a parked task of 50,000 events as a small one', async () => {
  const talker = defineTask({
    type: 'talk',
    async run({ events }: { events: number }, ctx) {
      await ctx.step('talk', async (step) => {
        for (let count = 0; count < events; count++) await step.write('word ');
      });
      ctx.progress(50, { stage: 'review' });
      return Promise.all([ctx.suspend('review', question), ctx.waitForSignal('note')]);
    },
  });
  const stack = await start({ tasks: [talker] });
  const ids = [await stack.create('talk', { events: 1 }), await stack.create('talk', { events: 50_000 })];
  for (const taskId of ids) await stack.rests(taskId);
  await Promise.all([stack.worker!.stop(), stack.orchestrator!.stop()]);

  async function costs(taskId: string) {
    const task = await stack.recordOf(taskId);
    const { waitingOn, progress, cursor } = await stack.detail(taskId);
    const suspendId = waitingOn.find(({ kind }: any) => kind === 'question').question.suspendId;
    expect(progress).toEqual({ progress: 50, stage: 'review' });
    expect((await stack.request(`/tasks/${taskId}/events?waitTimeoutMs=0&afterEventId=${cursor}`)).body.events).toEqual(
      [],
    );
    const body = { clientActionId: 'yes', suspendId, actionType: 'approve' };
    const burst = async () => {
      for (let count = 0; count < 12; count++) await stack.signal(taskId, count);
    };
    const late = { kind: 'input', type: 'cancel', id: 'cancel', reason: 'late', at: Date.now() - 3_600_000 } as const;
    const operations = () => stack.request(`/tasks/${taskId}/operations`, { token: stack.operator });
    expect((await operations()).body.total).toBe(3);
    return {
      operationsAgain: await bytesRead(async () => expect((await operations()).body.total).toBe(3)),
      describe: await bytesRead(() => stack.detail(taskId)),
      answer: await bytesRead(() => stack.request(`/tasks/${taskId}/actions`, { body })),
      signals: await bytesRead(burst),
      describeAgain: await bytesRead(() => stack.detail(taskId)),
      cancel: await bytesRead(() => stack.cancel(taskId)),
      lateHandOff: await bytesRead(() => appendInput(stack.store, task, { input: late })),
    };
  }
  const [small, large] = [await costs(ids[0]!), await costs(ids[1]!)];

  for (const [what, bytes] of Object.entries(large)) {
    expect(bytes, what).toBeLessThan(2 * small[what as keyof typeof small]);
  }
  // With no worker, the orchestrator ends both.
  const ending = await bytesRead(async () => {
    await stack.addOrchestrator();
    for (const taskId of ids) await eventually(async () => expect((await stack.recordOf(taskId)).end).toBeDefined());
  });
  expect(ending).toBeLessThan(1_000_000);
});

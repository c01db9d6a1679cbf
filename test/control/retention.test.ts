import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { endingDraft } from '../../libs/core/ending.js';
import { Upload } from '../../libs/lifecycle/index.js';
import { LogWriter } from '../../libs/store/log-writer.js';
import { messageCounts, storeOf } from '../support/store.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();
const EMPTY = { log: 0, registry: 0, receipts: 0, suspensions: 0, work: 0, blobs: 0, lines: 0, index: 0 };

const chatty = defineTask({
  type: 'chatty',
  run: ({ bytes = 2000 }: { bytes?: number }, ctx) =>
    ctx.step('talk', async (step) => (await step.write('word '.repeat(200)), 'x'.repeat(bytes))),
});
const patient = defineTask({
  type: 'patient',
  run: async (_input, ctx) => {
    const draft = await ctx.step('draft', async (step) => (await step.write('a draft'), 'd'.repeat(700_000)));
    await ctx.suspend('review', { ...question, timeout: { days: 3 } });
    return draft.length;
  },
});
const parent = defineTask({
  type: 'parent',
  concurrency: { limit: 2 },
  timeout: { days: 1 },
  run: async (_input, ctx) => {
    await ctx.waitForSignal('go');
    return (await ctx.invoke<object, string>('chatty', {})).length;
  },
});
const tasks = [chatty, patient, parent];

it('removes finished tasks and old segments around waiting ones, which resume whole, and then holds nothing', async () => {
  const settings = { taskRetentionMs: 1000, maxSegmentBytes: 2000, openSegments: 2, maxUnfinishedTasks: 500 };
  const stack = await start({ tasks, retention: true, settings: { ...settings, orphanRetentionMs: 10_000 } });
  await stack.addRetention();
  const store = await storeOf(stack.settings);
  const waiting = await stack.create('patient');
  const history = await stack.events(waiting, 'TASK_SUSPENDED');
  const segments = async () => (await store.catalog.segments.read('segments'))!;

  const finished = [];
  let scheduled = '';
  for (let round = 0; round < 5 || (await segments()).next < 8; round++) {
    // It names a segment in which it has written nothing.
    if (round === 2) scheduled = await stack.create('chatty', {}, { startAt: '2100-01-01T00:00:00Z' });
    const family = await stack.create('parent');
    await stack.request(`/tasks/${family}/signals/go`, { body: { clientSignalId: 'go' } });
    const inputs = Array.from({ length: 20 }, (_, at) => (at ? {} : { bytes: 600_000, unused: 'u'.repeat(50_000) }));
    finished.push(family, ...(await Promise.all(inputs.map((input) => stack.create('chatty', input)))));
    await eventually(async () =>
      expect((await stack.request('/tasks?status=ACCEPTED')).body.tasks.length).toBeLessThan(2),
    );
    // Paces the traffic, so that it spans several passes of retention.
    await sleep(500);
  }
  await eventually(async () => expect((await stack.request('/tasks')).body.tasks).toHaveLength(2));
  const pinned = await Promise.all([waiting, scheduled].map(async (id) => (await store.tasks.get(id))!.segment));
  await eventually(async () => {
    const { closed } = await segments();
    expect(closed.filter(({ segment }) => !pinned.includes(segment))).toEqual([]);
  });

  expect((await stack.request(`/tasks/${finished[0]}/events`)).status).toBe(404);
  expect(await stack.events(waiting, 'TASK_SUSPENDED')).toEqual(history);
  await stack.approve(waiting);
  expect(await stack.result(waiting)).toBe(700_000);
  await stack.cancel(scheduled);
  expect((await stack.end(scheduled)).type).toBe('TASK_CANCELLED');
  await eventually(async () => expect(await messageCounts(store)).toEqual(EMPTY));
  await eventually(async () => expect((await segments()).closed).toEqual([]));
  expect(stack.logs.filter((line) => line.includes('"level":"error"'))).toEqual([]);
}, 120_000);

it("gives a parent its child's result before removing the child, even with no orchestrator", async () => {
  const [began, gate] = [latch(), latch()];
  const child = defineTask({ type: 'child', run: () => (began.open(), gate.opened.then(() => 'born')) });
  const caller = defineTask({ type: 'caller', run: (_, ctx) => ctx.invoke('child', {}) });
  const stack = await start({ tasks: [caller, child], retention: true, settings: { taskRetentionMs: 1000 } });
  const taskId = await stack.create('caller');
  await began.opened;
  await eventually(async () => expect((await stack.detail(taskId)).waitingOn).toMatchObject([{ kind: 'child' }]));
  await stack.orchestrator!.stop();
  gate.open();

  expect(await stack.result(taskId)).toBe('born');
});

it('removes an upload that no task names, and repairs a record that trails its log', async () => {
  const stack = await start({
    tasks,
    orchestrator: false,
    settings: { taskRetentionMs: 300, orphanRetentionMs: 1000 },
  });
  const store = await storeOf(stack.settings);
  await new Upload(store).add(
    { name: 'a.txt', contentType: 'text/plain' },
    Readable.from([Buffer.from('left behind')]),
  );
  const task = (await store.tasks.get(await stack.create('chatty')))!;
  await new LogWriter(store.log, task).write((state) => endingDraft(state, { kind: 'cancelled' }, Date.now()));
  const retention = await stack.addRetention();

  await eventually(async () => expect(await messageCounts(store)).toMatchObject({ blobs: 0, registry: 0, log: 0 }));
  await retention.stop();
  expect(stack.logs.at(-1)).toMatch(/"recordsRepaired":1/);
});

it("deletes one task or all of an owner's, in any state, and lets the id be used again", async () => {
  const stack = await start({ tasks });
  const store = await storeOf(stack.settings);
  const bob = await stack.token('bob');
  const bobs = await stack.create('chatty', {}, {}, bob);
  const done = await stack.create('chatty', {}, { clientRequestId: 'reused' });
  const cursor = (await stack.end(done)).eventId;
  const waiting = await stack.create('patient');
  await stack.events(waiting, 'TASK_SUSPENDED');
  const remove = (path: string) => stack.request(path, { method: 'DELETE', token: stack.operator });

  await remove(`/tasks/${done}`);
  expect((await stack.request(`/tasks/${done}`)).status).toBe(404);
  expect(await stack.create('chatty', { bytes: 1 }, { clientRequestId: 'reused' })).toBe(done);
  expect(await stack.result(done)).toBe('x');
  expect((await stack.request(`/tasks/${done}/events?afterEventId=${cursor}`)).status).toBe(410);

  expect((await remove('/owners/alice/tasks')).body).toEqual({ deleted: 2 });
  expect(await stack.result(bobs, bob)).toHaveLength(2000);
  await eventually(async () =>
    expect(await messageCounts(store)).toMatchObject({ registry: 1, blobs: 0, suspensions: 0 }),
  );
});

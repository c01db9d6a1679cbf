import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { defineTask } from 'taskreel';
import { expect, it, onTestFinished } from 'vitest';
import { eventually, installations, latch, question } from './local.js';

const start = installations();

it("closes a step's request to a slow model when the task is cancelled, and does not retry it", async () => {
  const closed = latch();
  let requests = 0;
  const model = createServer((_request, response) => {
    requests += 1;
    response.on('close', closed.open).write('first token');
  }).listen(0, '127.0.0.1');
  await once(model, 'listening');
  onTestFinished(() => void model.close());
  const ask = defineTask({
    type: 'ask',
    run: (_input, ctx) =>
      ctx.step('read', async (step) => {
        const { body } = await fetch(`http://127.0.0.1:${(model.address() as AddressInfo).port}`, {
          signal: step.signal,
        });
        for await (const bytes of body!) await step.write(Buffer.from(bytes).toString());
      }),
  });
  const stack = await start({ tasks: [ask] });
  const taskId = await stack.create('ask');
  await stack.events(taskId, 'TASK_OUTPUT');

  expect((await stack.cancel(taskId)).body.status).toBe('CANCELLATION_REQUESTED');
  await closed.opened;
  expect((await stack.end(taskId)).type).toBe('TASK_CANCELLED');
  expect((await stack.cancel(taskId)).body.status).toBe('ALREADY_TERMINAL');
  expect(requests).toBe(1);
});

it('does not let the late result of a step that ignores the signal undo a cancellation', async () => {
  const [release, returned] = [latch(), latch()];
  const deaf = defineTask({
    type: 'deaf',
    run: (_input, ctx) =>
      ctx.step('ignore', async (step) => {
        await step.write('early');
        await release.opened;
        await step.write('late').catch(() => undefined);
        returned.open();
        return 'done';
      }),
  });
  const stack = await start({ tasks: [deaf] });
  const taskId = await stack.create('deaf');
  await stack.events(taskId, 'TASK_OUTPUT');
  await stack.cancel(taskId);
  const events = await stack.events(taskId);
  release.open();
  await returned.opened;

  expect(events.at(-1)!.type).toBe('TASK_CANCELLED');
  expect(await stack.events(taskId)).toEqual(events);
  expect((await stack.detail(taskId)).status).toBe('CANCELLED');
});

it('wakes a parked task for its clean-up', async () => {
  let cleaned = 0;
  const tidy = defineTask({
    type: 'tidy',
    run: (_input, ctx) => ctx.wait({ days: 1 }).catch(() => ctx.step('clean', async () => (cleaned += 1))),
  });
  const stack = await start({ tasks: [tidy] });
  const taskId = await stack.create('tidy');
  await eventually(async () => expect((await stack.request('/tasks?status=RUNNING')).body.tasks).toHaveLength(1));
  await stack.cancel(taskId);

  expect((await stack.end(taskId)).type).toBe('TASK_CANCELLED');
  expect(cleaned).toBe(1);
});

it('cancels with no worker running, whether the task has started or not', async () => {
  let runs = 0;
  const ask = defineTask({ type: 'ask', run: (_input, ctx) => ((runs += 1), ctx.suspend('review', question)) });
  const stack = await start({ tasks: [ask] });
  const parked = await stack.create('ask');
  await stack.events(parked, 'TASK_SUSPENDED');
  await stack.worker!.stop();
  const unstarted = await stack.create('ask');
  await Promise.all([stack.cancel(parked), stack.cancel(unstarted)]);

  expect((await stack.end(parked)).type).toBe('TASK_CANCELLED');
  expect((await stack.events(unstarted)).map((event) => event.type)).toEqual(['TASK_CANCELLED']);
  // The items that were left in the queue start nothing.
  await stack.addWorker();
  await stack.events(await stack.create('ask'), 'TASK_SUSPENDED');
  expect(runs).toBe(2);
});

it('fails a task that outlasts its timeout, running or parked', async () => {
  const late = defineTask({
    type: 'late',
    timeout: { milliseconds: 300 },
    run: ({ park }: { park: boolean }, ctx) =>
      park ? ctx.wait({ days: 1 }) : ctx.step('hang', () => new Promise<void>(() => undefined)),
  });
  const stack = await start({ tasks: [late] });
  const ids = await Promise.all([true, false].map((park) => stack.create('late', { park })));

  for (const taskId of ids) {
    expect((await stack.end(taskId)).payload).toMatchObject({
      code: 'TASK_TIMEOUT',
      message: expect.stringContaining('timeout of 0.3 s'),
    });
  }
});

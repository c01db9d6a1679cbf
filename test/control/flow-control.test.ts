import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { storeOf } from '../support/store.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();

it('runs a key in order of creation and within its limit, while a long queue on it delays no other key', async () => {
  const gate = latch();
  const started: string[] = [];
  const job = defineTask({
    type: 'job',
    concurrency: { limit: 1, key: 'input.account' },
    run: ({ account, name }: { account: string; name: string }, ctx) =>
      ctx.step('work', async () => {
        started.push(name);
        if (account === 'busy') await gate.opened;
      }),
  });
  const stack = await start({ tasks: [job] });
  await Promise.all([stack.addOrchestrator(), stack.addWorker()]);
  const names = Array.from({ length: 30 }, (_, at) => `busy ${at}`);
  const ids = [];
  for (const name of names) ids.push(await stack.create('job', { account: 'busy', name }));

  await stack.run('job', { account: 'quiet', name: 'quiet' });
  expect(started.toSorted()).toEqual(['busy 0', 'quiet']);
  expect((await stack.detail(ids[1]!)).waitingOn).toEqual([{ kind: 'concurrency', limit: 1, key: 'input.account' }]);
  await stack.cancel(ids[2]!);
  await stack.end(ids[2]!);
  gate.open();
  await stack.result(ids.at(-1)!);
  expect(started.filter((name) => name !== 'quiet')).toEqual(names.toSpliced(2, 1));
});

it('holds a slot while its task is parked, and frees it when the task is deleted', async () => {
  const ask = defineTask({ type: 'ask', concurrency: { limit: 1 }, run: (_, ctx) => ctx.suspend('review', question) });
  const stack = await start({ tasks: [ask] });
  const [first, second] = [await stack.create('ask'), await stack.create('ask')];
  await eventually(async () => expect((await stack.request('/tasks?status=RUNNING')).body.tasks).toHaveLength(1));
  expect((await stack.detail(second)).status).toBe('ACCEPTED');

  await stack.request(`/tasks/${first}`, { method: 'DELETE', token: stack.operator });
  await stack.events(second, 'TASK_SUSPENDED');
});

it('frees the key of a task whose second attempt never settles', async () => {
  const stuck = defineTask({
    type: 'stuck',
    concurrency: { limit: 1, key: 'owner' },
    run: ({ hang }: { hang: boolean }, ctx) =>
      ctx.step(
        'call',
        async (step) => {
          if (!hang) return 'ran';
          if (step.attempt === 1) throw new Error('first attempt');
          return new Promise<string>(() => undefined);
        },
        {
          timeout: { milliseconds: 100 },
          retryStrategy: (_error, attempt) => ({ shouldRetry: attempt < 2, delay: { milliseconds: 1 } }),
        },
      ),
  });
  const stack = await start({ tasks: [stuck] });
  const [first, second] = [await stack.create('stuck', { hang: true }), await stack.create('stuck', { hang: false })];

  expect(await stack.result(second)).toBe('ran');
  expect((await stack.detail(first)).status).toBe('FAILED');
});

it('refuses a concurrency key that is an object, and names the key', async () => {
  const job = defineTask({ type: 'job', concurrency: { limit: 1, key: 'input.account' }, run: async () => null });
  const stack = await start({ tasks: [job] });
  await expect(stack.create('job', { account: { id: 1 } })).rejects.toThrow(/400.*input\.account/);
});

it('starts a task at startAt and not before, and refuses a time with no zone', async () => {
  const stack = await start({
    tasks: [defineTask({ type: 'clock', run: (_, ctx) => ctx.step(async () => Date.now()) })],
  });
  const [soon, far] = [Date.now() + 500, Date.now() + 86_400_000].map((at) => new Date(at).toISOString());
  const later = await stack.create('clock', {}, { startAt: far });

  expect(await stack.result(await stack.create('clock', {}, { startAt: soon }))).toBeGreaterThanOrEqual(
    Date.parse(soon!),
  );
  expect((await stack.detail(later)).waitingOn).toEqual([{ kind: 'start', until: far }]);
  await expect(stack.create('clock', {}, { startAt: '2030-01-01T09:00:00' })).rejects.toThrow(/422.*zone/);
});

it('fires each tick of a schedule once with two orchestrators, and only the latest of those missed', async () => {
  const ticks: number[] = [];
  const tick = defineTask({
    type: 'tick',
    cron: { expression: '* * * * * *', timeZone: 'Asia/Kathmandu' },
    run: (_, ctx) => ctx.step(async () => ticks.push(Date.parse(ctx.task.metadata.scheduledAt as string))),
  });
  const stack = await start({ tasks: [tick] });
  const second = await stack.addOrchestrator();
  await eventually(() => expect(ticks.length).toBeGreaterThanOrEqual(2));
  await Promise.all([stack.orchestrator!.stop(), second.stop()]);
  const stoppedAt = Date.now();
  await eventually(() => expect(Date.now()).toBeGreaterThan(stoppedAt + 3000));
  const backAt = Date.now();
  await stack.addOrchestrator();
  await eventually(() => expect(Math.max(...ticks)).toBeGreaterThan(stoppedAt));

  expect(new Set(ticks).size).toBe(ticks.length);
  expect(ticks.filter((at) => at > stoppedAt && at <= backAt - 1000)).toEqual([]);
});

it('reports a record that it cannot read, and goes on with the rest', async () => {
  const stack = await start({ tasks: [defineTask({ type: 'plain', run: async () => 'done' })] });
  const store = await storeOf(stack.settings);
  await store.broker.append(`${store.names.registry.prefix}task_broken`, 'not a record');

  expect(await stack.run('plain')).toBe('done');
  await eventually(() => expect(stack.logs.join()).toMatch(/"level":"error".*task_broken/));
});

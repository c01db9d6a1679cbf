import { randomUUID } from 'node:crypto';
import { defineTask, retryPresets, StepSemantics, type DurableContext, type TaskDefinition } from 'taskreel';
import { expect, it, vi } from 'vitest';
import { retryTask } from '../../libs/lifecycle/index.js';
import { storeOf } from '../support/store.js';
import { installations, latch, question } from './local.js';

const install = installations();
const noRetry = { retryStrategy: retryPresets.noRetry };
const once = { ...noRetry, semantics: StepSemantics.AtMostOncePerRetry };
const patiently = { timeout: 30_000, interval: 10 };

async function start(...tasks: TaskDefinition[]) {
  const stack = await install({ tasks });
  const retry = async (taskId: string, fields: object = {}, token?: string): Promise<string> =>
    (await stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: randomUUID(), ...fields }, token })).body
      .taskId;
  const stop = (taskId: string) => stack.cancel(taskId).then(() => stack.end(taskId));
  /** Whether the task asks a question before it ends. */
  const asks = async (taskId: string) =>
    (await stack.events(taskId, ({ type }) => /SUSPENDED|COMPLETED|FAILED/.test(type))).at(-1)!.type ===
    'TASK_SUSPENDED';
  return { ...stack, retry, stop, asks };
}

/** A refund that was approved, and cancelled before it ran. `go` lets the retries get to it. */
async function approvedRefund() {
  const keys: string[] = [];
  const go = latch();
  let arrivals = 0;
  const run = async (_: unknown, ctx: DurableContext) => {
    await ctx.suspend('review', question);
    await ctx.step('prepare', () => (arrivals++, go.opened));
    await ctx.step('refund', ({ idempotencyKey }) => void keys.push(idempotencyKey));
    throw new Error('The receipt could not be sent.');
  };
  const stack = await start(defineTask({ type: 'refund', run }));
  const reach = (count: number) => expect.poll(() => arrivals, patiently).toBe(count);
  const taskId = await stack.create('refund');
  await stack.approve(taskId);
  await reach(1);
  await stack.stop(taskId);
  return { stack, taskId, keys, reach, go: go.open };
}

it('passes an answer to one of three rival retries', async () => {
  const { stack, taskId, keys, go } = await approvedRefund();
  go();
  const retries = await Promise.all([1, 2, 3].map(() => stack.retry(taskId)));
  expect((await Promise.all(retries.map(stack.asks))).toSorted()).toEqual([false, true, true]);
  expect(keys).toHaveLength(1);
});

it('passes an answer along a chain of retries, and not to a branch of it', async () => {
  const { stack, taskId, keys, reach, go } = await approvedRefund();
  const second = await stack.retry(taskId);
  await reach(2);
  await stack.stop(second);
  go();
  expect(await stack.asks(await stack.retry(second))).toBe(false);
  expect([await stack.asks(await stack.retry(second)), await stack.asks(await stack.retry(taskId))]).toEqual([
    true,
    true,
  ]);
  expect(keys).toHaveLength(1);
});

it("asks again, and keeps the key, when an owner's fromStep repeats the refund", async () => {
  const { stack, taskId, keys, go } = await approvedRefund();
  go();
  const second = await stack.retry(taskId);
  await stack.end(second);
  const third = await stack.retry(second, { fromStep: 'refund' });
  await stack.approve(third);
  await stack.end(third);
  await stack.end(await stack.retry(third, { fromStep: 'refund' }, stack.operator));
  expect(keys).toEqual([keys[0], keys[0], expect.not.stringContaining(keys[0]!)]);
});

it.each(['before the retry is created', 'before it is recorded'])(
  'gives an answer to one task, once, when a gateway dies %s',
  async (moment) => {
    const { stack, taskId, keys, go } = await approvedRefund();
    go();
    const store = await storeOf(stack.settings);
    const write = store.tasks.write.bind(store.tasks);
    vi.spyOn(store.tasks, 'write').mockImplementation((key, task, ...rest) =>
      (moment === 'before it is recorded' ? task.retriedAs : task.retryOf)
        ? Promise.reject(new Error('Died'))
        : write(key, task, ...rest),
    );
    const same = { clientRequestId: 'same' };
    await expect(retryTask(store, (await store.tasks.get(taskId))!, same)).rejects.toThrow('Died');

    const retried = await stack.retry(taskId, same);
    expect(await stack.asks(retried)).toBe(false);
    expect((await store.tasks.get(taskId))?.retriedAs).toBe(retried);
    await stack.request(`/tasks/${retried}`, { method: 'DELETE', token: stack.operator });
    expect([await stack.asks(await stack.retry(taskId, same)), keys.length]).toEqual([true, 1]);
  },
);

it('runs each approved tool at most once, through any cancels and retries', async () => {
  const runs: string[] = [];
  const tool = (ctx: DurableContext, name: string) =>
    ctx.runInChildContext(name, async (call) => {
      await call.suspend('approval', { ...question, interaction: { name } });
      const work = () => {
        runs.push(name);
        if (name === 'throws') throw new Error('Declined');
        return name === 'returns' ? 'done' : new Promise<never>(() => undefined);
      };
      return call.step(name, work, once).catch((error: Error & { cause?: Error }) => {
        if (error.name === 'TaskCancelledError') throw error;
        return error.cause?.name === 'StepInterruptedError' ? 'unknown' : error.message;
      });
    });
  const names = ['returns', 'throws', 'hangs', 'late'];
  const stack = await start(
    defineTask({ type: 'agent', run: (_, ctx) => Promise.all(names.map((name) => tool(ctx, name))) }),
  );
  async function approve(taskId: string, ...tools: string[]) {
    for (const name of tools) {
      const isIt = ({ payload }: any) => payload.interaction?.name === name;
      const { suspendId } = (await stack.events(taskId, isIt)).at(-1)!.payload as { suspendId: string };
      await stack.request(`/tasks/${taskId}/actions`, {
        body: { clientActionId: name, suspendId, actionType: 'approve' },
      });
      await expect.poll(() => runs, patiently).toContain(name);
    }
  }
  const first = await stack.create('agent');
  await approve(first, 'returns', 'throws', 'hangs');
  await stack.stop(first);
  const second = await stack.retry(first);
  await approve(second, 'late');
  await stack.stop(second);
  expect(await stack.result(await stack.retry(second))).toEqual(['done', 'Declined', 'unknown', 'unknown']);

  const branch = await stack.retry(second);
  await approve(branch, ...names);
  expect(await stack.result(branch)).toEqual(['done', 'unknown', 'unknown', 'unknown']);
  expect(runs).toEqual(names);
});

it.each(['fails', 'is cancelled'])('goes on from where a child task %s', async (how) => {
  const ran: [string, string][] = [];
  const child = defineTask({
    type: 'child',
    access: 'tasks',
    async run(_, ctx) {
      await ctx.step('charge', ({ idempotencyKey }) => void ran.push(['charge', idempotencyKey]));
      const ship = ({ idempotencyKey }: { idempotencyKey: string }) => {
        if (ran.push(['ship', idempotencyKey]) > 2) return 'shipped';
        return how === 'fails' ? Promise.reject(new Error('No lorry')) : new Promise<never>(() => undefined);
      };
      return ctx.step('ship', ship, noRetry);
    },
  });
  const parent = defineTask({
    type: 'parent',
    async run(_, ctx) {
      await ctx.invoke(child, {}).catch(async (cause: unknown) => {
        await ctx.step('notify', () => undefined);
        throw new Error('Could not ship', { cause });
      });
      throw new Error('No receipt');
    },
  });
  const stack = await start(child, parent);
  const first = await stack.create('parent');
  await expect.poll(() => ran.length, patiently).toBe(2);
  await (how === 'fails' ? stack.end(first) : stack.stop(first));
  const second = await stack.retry(first);
  expect((await stack.end(second)).payload).toMatchObject({ message: 'No receipt' });
  const [charge, ship] = ran;
  expect(ran).toEqual([charge, ship, ship]);

  await stack.end(await stack.retry(second, { fromStep: '1' }));
  expect(ran.slice(3)).toEqual([charge, ship]);
});

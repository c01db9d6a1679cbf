import { randomUUID } from 'node:crypto';
import { defineTask, type DurableContext } from 'taskreel';
import { expect, it } from 'vitest';
import { installations, question } from './local.js';

const start = installations();

type Step = (context: DurableContext, name: string, fails?: boolean) => Promise<string>;

/** Runs a handler whose marked steps fail, until `retry` mends them. `ran` lists the steps of the latest task. */
async function failing(handler: (context: DurableContext, step: Step) => Promise<unknown>) {
  const ran: string[] = [];
  let mended = false;
  const step: Step = (context, name, fails = false) =>
    context.step(
      name,
      async () => {
        ran.push(name);
        if (fails && !mended) throw new Error(`${name} broke`);
        return name;
      },
      { retryStrategy: () => ({ shouldRetry: false }) },
    );
  const stack = await start({ tasks: [defineTask({ type: 'job', run: (_, ctx) => handler(ctx, step) })] });
  const taskId = await stack.create('job');
  async function retry(fields: object = {}) {
    mended = true;
    ran.length = 0;
    return stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: randomUUID(), ...fields } });
  }
  const retried = async (fields?: object) => {
    await stack.end(taskId);
    return stack.result((await retry(fields)).body.taskId);
  };
  return { stack, taskId, ran, retry, retried };
}

const three = async (ctx: DurableContext, step: Step) => [
  await step(ctx, 'a'),
  await step(ctx, 'b'),
  await step(ctx, 'c', true),
];

it('keeps the finished steps, leaves the old log alone, and is idempotent', async () => {
  const { stack, taskId, ran, retry } = await failing(three);
  const before = await stack.events(taskId);
  const first = await retry({ clientRequestId: 'again' });

  expect(await stack.result(first.body.taskId)).toEqual(['a', 'b', 'c']);
  expect(ran).toEqual(['c']);
  expect(await stack.events(taskId)).toEqual(before);
  expect((await retry({ clientRequestId: 'again' })).body).toMatchObject({
    taskId: first.body.taskId,
    deduplicated: true,
  });
  expect((await stack.detail(first.body.taskId)).retryOfTaskId).toBe(taskId);
});

it('runs again from a chosen step, and names a step that is not there', async () => {
  const { ran, retry, retried } = await failing(three);
  await retried({ fromStep: 'b' });
  expect(ran).toEqual(['b', 'c']);
  expect((await retry({ fromStep: 'z' })).body.message).toContain('"z"');
});

it('keeps a failure that the handler got past, and drops the clean-up after the one that it did not', async () => {
  const { ran, retried } = await failing(async (ctx, step) => {
    const source = await step(ctx, 'primary', true).catch(() => step(ctx, 'fallback'));
    try {
      await step(ctx, 'charge', true);
    } catch (error) {
      await step(ctx, 'apologise');
      throw error;
    }
    return [source, await step(ctx, 'ship')];
  });
  expect(await retried()).toEqual(['fallback', 'ship']);
  expect(ran).toEqual(['charge', 'ship']);
});

it('runs only the failed items of a map', async () => {
  const { ran, retried } = await failing(async (ctx, step) => {
    const each = (child: DurableContext, item: string) => step(child, item, item === 'b');
    const batch = await ctx.map(['a', 'b', 'c'], each, {
      maxConcurrency: 1,
      completionConfig: { toleratedFailureCount: 3 },
    });
    batch.throwIfError();
    return batch.getResults();
  });
  expect(await retried()).toEqual(['a', 'b', 'c']);
  expect(ran).toEqual(['b']);
});

it("hands out a new callback's id when the old one timed out", async () => {
  const ids: string[] = [];
  const { stack, taskId, ran, retry } = await failing(async (ctx, step) => {
    await step(ctx, 'a');
    return ctx.waitForCallback('outside', async (id) => void ids.push(id), {
      timeout: { milliseconds: ids.length === 0 ? 300 : 60_000 },
    });
  });
  await stack.end(taskId);
  const again = (await retry()).body.taskId;
  await expect.poll(() => ids.length, { timeout: 30_000 }).toBe(2);
  await stack.request(`/callbacks/${ids[1]}/succeed`, { body: 'ok' });

  expect(await stack.result(again)).toBe('"ok"');
  expect(ran).toEqual([]);
});

it('refuses a task that has not ended, and asks a cancelled one its question again', async () => {
  const { stack, taskId, ran, retry } = await failing(async (ctx, step) => {
    await step(ctx, 'a');
    await ctx.suspend('review', question).catch((error) => step(ctx, 'tidy').then(() => Promise.reject(error)));
    return step(ctx, 'b');
  });
  await stack.events(taskId, 'TASK_SUSPENDED');
  expect((await retry()).status).toBe(409);
  await stack.cancel(taskId);
  await stack.end(taskId);
  const again = (await retry()).body.taskId;
  await stack.approve(again);

  expect(await stack.result(again)).toBe('b');
  expect(ran).toEqual(['b']);
});

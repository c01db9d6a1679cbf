import { randomUUID } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { tool } from 'ai';
import { defineTask, type DurableContext } from 'taskreel';
import { defineAgent } from 'taskreel/agent';
import { z } from 'zod';
import { mockModel, resultsOf, textOf } from '../agents/mock-model.js';

/** What one call of a handler tells the checker. */
function trailOf(taskId: string) {
  const since = Date.now();

  /** Appends are atomic, so the file gives one order of what happened in all the workers. */
  function record(step: string, what: 'ran' | 'got' | 'acted', value: string, about = taskId) {
    const line = { taskId: about, step, what, value, pid: process.pid, since, at: Date.now() };
    appendFileSync(process.env.CHAOS_TRAIL!, `${JSON.stringify(line)}\n`);
  }

  /** A step whose every run has a value of its own, so that the checker can tell which run the handler was given. */
  async function traced(
    ctx: DurableContext,
    name: string,
    work?: (step: any, value: string) => unknown,
    config?: object,
  ) {
    const value = await ctx.step(
      name,
      async (step) => {
        const value = `${process.pid}:${randomUUID().slice(0, 8)}`;
        record(name, 'ran', value);
        await work?.(step, value);
        return value;
      },
      config,
    );
    record(name, 'got', value);
    return value;
  }

  return { record, traced };
}

type Traced = ReturnType<typeof trailOf>['traced'];

async function speak(step: any, value: string, words: number) {
  for (let index = 0; index < words; index++) {
    await step.write(`${value}/${index} `, { name: 'text' });
    await sleep(100, undefined, { signal: step.signal });
  }
}

/** Traced steps come before and after the body, so every kind of task is replayed over one. */
const kind = (type: string, body: (ctx: DurableContext, size: number, traced: Traced) => Promise<unknown>) =>
  defineTask({
    type,
    run: async ({ size }: { size: number }, ctx) => {
      const { traced } = trailOf(ctx.task.id);
      await traced(ctx, 'first');
      const result = await body(ctx, size, traced);
      await traced(ctx, 'last');
      return result;
    },
  });

export const streaming = kind('streaming', (ctx, size, traced) =>
  traced(ctx, 'speak', (step, value) => speak(step, value, size)),
);

export const retrying = kind('retrying', (ctx, size, traced) =>
  traced(
    ctx,
    'speak',
    async (step, value) => {
      await speak(step, value, step.attempt < 3 ? 1 : size);
      if (step.attempt < 3) throw new Error('The first two attempts fail.');
    },
    { retryStrategy: (_error: unknown, made: number) => ({ shouldRetry: true, delay: { milliseconds: made * 150 } }) },
  ),
);

export const mapping = kind('mapping', async (ctx, size, traced) => {
  const items = Array.from({ length: size }, (_, index) => index);
  const double = async (child: DurableContext, item: number) => {
    await traced(child, `item-${item}`, () => sleep(50));
    return item * 2;
  };
  return (await ctx.map('items', items, double, { maxConcurrency: 3 })).getResults();
});

export const sleeping = kind('sleeping', async (ctx, size) => {
  await ctx.wait({ milliseconds: size * 300 });
  return size;
});

/** Most of these must wait in the throttle's line, and be called from it. */
export const throttled = kind('throttled', (ctx, _, traced) =>
  traced(ctx, 'call', undefined, { throttle: { name: 'provider', limit: 3, per: { seconds: 2 } } }),
);

/** Gives up its slot to sleep, and must get one again. */
export const releasing = defineTask({
  type: 'releasing',
  concurrency: { limit: 2, whileParked: 'release' },
  run: sleeping.run,
});

export const approving = kind('approving', async (ctx) => {
  const answer = await ctx.suspend('review', { reasonCode: 'review', allowedActions: ['yes', 'no'] });
  return answer.actionType;
});

export const signalled = kind('signalled', async (ctx) => [
  await ctx.waitForSignal('note'),
  await ctx.waitForSignal('note'),
]);

/** Each generation takes one signal. They are sent without a pause, so some wait while it continues. */
export const continuing = defineTask({
  type: 'continuing',
  run: async ({ size, notes = [] }: { size: number; notes?: unknown[] }, ctx): Promise<unknown[]> => {
    const { traced } = trailOf(ctx.task.id);
    await traced(ctx, notes.length === size ? 'last' : `turn-${notes.length}`);
    if (notes.length === size) return notes;
    return ctx.continueWith({ size, notes: [...notes, await ctx.waitForSignal('note')] });
  },
});

export const child = defineTask({
  type: 'child',
  run: async ({ parentId }: { parentId: string }, ctx) => {
    const { record, traced } = trailOf(ctx.task.id);
    await traced(ctx, 'work', () => record('child', 'got', ctx.task.id, parentId));
    return ctx.task.id;
  },
});

export const parent = kind('parent', (ctx) => ctx.invoke('child', child, { parentId: ctx.task.id }));

export const cancelled = kind('cancelled', async (ctx, size, traced) => {
  await traced(ctx, 'speak', (step, value) => speak(step, value, size));
  await ctx.wait({ days: 1 });
});

/** Each is the second turn of its conversation, and says what it was told of the first and by its tools. */
const model = mockModel((prompt) => {
  model.prompts.length = model.doStreamCalls.length = 0;
  const said = prompt.filter(({ role }) => role === 'user').map(textOf);
  const results = resultsOf(prompt).map(({ value }) => value);
  if (said.at(-1) === 'hello') return { text: 'Hello.' };
  if (results.length > 0) return { text: JSON.stringify({ said, results }), hold: sleep(200) };
  return {
    text: 'One moment.',
    hold: sleep(200),
    calls: [
      ['find', {}],
      ['refund', {}],
    ],
  };
});

export const agent = defineAgent({
  type: 'agent',
  model,
  followUp: 'queue',
  tools: ({ id }) => ({
    find: tool({ inputSchema: z.object({}), execute: () => sleep(300, 'found') }),
    refund: tool({
      inputSchema: z.object({}),
      needsApproval: true,
      execute() {
        trailOf(id).record('refund', 'acted', 'refunded');
        return sleep(500, 'refunded');
      },
    }),
  }),
});

/** Never parks, so it shows how long a task is without a worker. */
export const ticking = kind('ticking', async (ctx, _, traced) => {
  for (let count = 0; ; count++) await traced(ctx, `tick-${count}`, () => sleep(50));
});

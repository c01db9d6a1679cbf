import { appendFileSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, TaskError, type DurableContext } from 'taskreel';
import { clockMs, produce, type StreamSpec } from '../tokens.js';

async function countUp(ctx: DurableContext, from: number, steps: number, onStep?: () => void): Promise<number> {
  let value = from;
  for (let index = 0; index < steps; index++) {
    value = await ctx.step('add', () => Promise.resolve(value + 1));
    onStep?.();
  }
  return value;
}

export const count = defineTask({
  type: 'count',
  run: ({ from, steps }: { from: number; steps: number }, ctx) => countUp(ctx, from, steps),
});

export const stream = defineTask({
  type: 'stream',
  run: (spec: StreamSpec, ctx) => ctx.step('write', (step) => produce(spec, (token) => step.write(token))),
});

/** Takes its steps, parks until the signal "go", and then writes its tokens. */
export const parked = defineTask({
  type: 'parked',
  run: async ({ steps = 0, tokens = 0 }: { steps?: number; tokens?: number }, ctx) => {
    const value = await countUp(ctx, 0, steps);
    await ctx.waitForSignal('go');
    await ctx.step('write', (step) => produce({ tokens }, (token) => step.write(token)));
    return value;
  },
});

/** Gives the mean time of the hundred steps around the 100th, and of the last hundred. */
export const timedSteps = defineTask({
  type: 'timed-steps',
  run: async ({ steps }: { steps: number }, ctx) => {
    const times: number[] = [];
    const value = await countUp(ctx, 0, steps, () => times.push(clockMs()));
    const upTo = (end: number): number => ((times[end] ?? NaN) - (times[end - 100] ?? NaN)) / 100;
    return { value, earlyMs: upTo(150), lateMs: upTo(steps - 1) };
  },
});

export const map = defineTask({
  type: 'map',
  run: async ({ items }: { items: number }, ctx) => {
    const inputs = Array.from({ length: items }, (_, index) => index);
    const batch = await ctx.map('all', inputs, (child, item) => child.step('add', () => Promise.resolve(item + 1)));
    return batch.getResults().reduce((sum, value) => sum + value, 0);
  },
});

export const bulk = defineTask({
  type: 'bulk',
  run: ({ writes, bytes }: { writes: number; bytes: number }, ctx) =>
    ctx.step('write', (step) => produce({ tokens: writes }, (token) => step.write(token.padEnd(bytes, 'x')))),
});

/** Three steps, of which the first takes `ms`. It gives the time of its start, and leaves that in `file` too. */
export const marked = defineTask({
  type: 'marked',
  run: async ({ ms, file }: { ms?: number; file?: string }, ctx) => {
    const startedAt = await ctx.step('mark', async () => {
      const at = Date.now();
      if (file) appendFileSync(file, `${ctx.task.ownerId} ${at}\n`);
      if (ms) await sleep(ms);
      return at;
    });
    await countUp(ctx, 0, 2);
    return startedAt;
  },
});

export const throttled = defineTask({
  type: 'throttled',
  run: ({ port, limit, perMs }: { port: number; limit: number; perMs: number }, ctx) =>
    ctx.step(
      'call',
      () =>
        new Promise((resolve, reject) => {
          const url = `http://127.0.0.1:${port}/${ctx.task.ownerId}`;
          get(url, (response) => resolve(response.resume().statusCode)).on('error', reject);
        }),
      { throttle: { name: 'provider', limit, per: { milliseconds: perMs } } },
    ),
});

export const sought = defineTask({
  type: 'sought',
  run: async ({ code, asks }: { code?: string; asks: boolean }, ctx) => {
    if (code) throw new TaskError('It was told to fail.', { code });
    if (asks) await ctx.suspend('review', { reasonCode: 'review', allowedActions: ['approve'] });
  },
});

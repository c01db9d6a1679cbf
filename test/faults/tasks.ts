import { appendFileSync, readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { defineTask } from 'taskreel';

export { gated, sleeper, slow, story } from '../survival/tasks.js';

export const firehose = defineTask({
  type: 'firehose',
  run: ({ bytes, awaited }: { bytes: number; awaited: boolean }, ctx) =>
    ctx.step('pour', async (step) => {
      for (let count = 0; !step.signal.aborted; count++) {
        const written = step.write(Buffer.alloc(bytes, `${count} `).toString());
        if (awaited) await written;
        else if (count % 1000 === 0) await nextTurn();
      }
    }),
});

/** Its first attempt blocks the event loop until another worker has begun the second. */
export const blocker = defineTask({
  type: 'blocker',
  run: ({ trail }: { trail: string }, ctx) =>
    ctx.step('block', async (step) => {
      appendFileSync(trail, `block ${process.pid}\n`);
      while (readFileSync(trail, 'utf8').split('block').length < 3) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
      }
      await step.write(String(process.pid));
      return process.pid;
    }),
});

export const asker = defineTask({
  type: 'asker',
  run: async ({ trail }: { trail: string }, ctx) => {
    const question = { reasonCode: 'review', allowedActions: ['approve'], timeout: { minutes: 10 } };
    const { actionType } = await ctx.suspend('review', question);
    await ctx.step('act', async () => appendFileSync(trail, `act ${process.pid}\n`));
    return actionType;
  },
});

export const greedy = defineTask({
  type: 'greedy',
  run: async ({ what }: { what: string }, ctx) => {
    const huge = () => 'x'.repeat(16 * 1024 * 1024 + 1);
    if (what === 'step result') await ctx.step('make', async () => huge());
    if (what === 'data write') await ctx.step('send', (step) => step.write({ text: 'x'.repeat(256 * 1024) }));
    while (what === 'operations') await Promise.all(Array.from({ length: 100 }, () => ctx.step(async () => 1)));
    return what === 'task result' ? huge() : 'within the limits';
  },
});

export const echo = defineTask({ type: 'echo', run: async (input: unknown) => input });

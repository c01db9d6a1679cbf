import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask } from 'taskreel';

/** Appends are atomic and ordered, so the file shows which tasks of a key were under way together. */
export const limited = defineTask({
  type: 'limited',
  concurrency: { limit: 2, key: 'input.key' },
  run: async ({ key, trail }: { key: number; trail: string }, ctx) => {
    const note = (what: string) => appendFileSync(trail, `${what} ${key} ${ctx.task.id}\n`);
    await ctx.step('enter', async () => note('enter'));
    await ctx.step('work', () => sleep(150));
    await ctx.step('leave', async () => note('leave'));
  },
});

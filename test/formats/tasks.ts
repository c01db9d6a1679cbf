import { defineTask } from 'taskreel';

// The stored tasks replay on these handlers, so their operations must stay as they are.

/** Tells the steps that ran before the data was stored from those that run after it is opened. */
const era = process.env.FIXTURE_ERA;

export const held = defineTask({
  type: 'held',
  concurrency: { limit: 1, key: 'input.line' },
  run: async ({ on }: { on: string; line: string }, ctx) => {
    const before = await ctx.step('before', async (step) => {
      await step.write(`Grüße from ${era}`);
      return { era, large: 'x'.repeat(600_000) };
    });
    let got: unknown;
    if (on === 'timer') await ctx.wait({ seconds: 20 });
    if (on === 'question')
      got = (await ctx.suspend('review', { reasonCode: 'check', allowedActions: ['ok'] })).actionType;
    if (on === 'signal') got = await ctx.waitForSignal('go');
    if (on === 'callback') got = await ctx.waitForCallback('outside', async () => undefined);
    if (on === 'child') got = await ctx.invoke('held', { on: 'timer', line: 'of the child' });
    const after = await ctx.step(
      'after',
      async (step) => {
        await step.write(`${era}`);
        if (era === 'then' && on === 'step') await new Promise(() => undefined);
        if (era === 'then' && on === 'failure') throw new Error('It broke.');
        return era;
      },
      on === 'failure' ? { retryStrategy: () => ({ shouldRetry: false }) } : {},
    );
    const files = await Promise.all(ctx.task.attachments.map((file) => new Response(file.stream()).text()));
    return { before: before.era, bytes: before.large.length, got, after, files };
  },
});

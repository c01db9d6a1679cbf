import { defineTask } from 'taskreel';

/** Everything a client meets: an attachment, a withdrawn attempt, text beyond ASCII and a question. */
export const review = defineTask({
  type: 'review',
  run: async ({ greeting }: { greeting: string }, ctx) => {
    const files = await ctx.step('read', () =>
      Promise.all(ctx.task.attachments.map(async (file) => `${file.name}=${await new Response(file.stream()).text()}`)),
    );
    await ctx.step(
      'draft',
      async (step) => {
        await step.write(step.attempt === 1 ? 'withdrawn' : greeting);
        if (step.attempt === 1) throw new Error('The first attempt always fails.');
        await step.write(' 👋');
      },
      { retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 1 } }) },
    );
    const answer = await ctx.suspend('review', { reasonCode: 'approval_required', allowedActions: ['approve'] });
    return { action: answer.actionType, files };
  },
});

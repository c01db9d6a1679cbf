import { defineTask, TaskError } from 'taskreel';
import { z } from 'zod';

export const refund = defineTask({
  type: 'refund',
  input: z.object({ order: z.string() }),
  mcp: { description: 'Refunds an order, once the user approves.' },
  async run({ order }, ctx) {
    const nonce = await ctx.step('look-up', async () => crypto.randomUUID());
    const { actionType, payload } = await ctx.suspend('review', {
      reasonCode: 'approval_required',
      allowedActions: ['approve', 'reject'],
      interaction: { question: 'Refund this order?', order, nonce },
      payloadSchema: z.object({ note: z.string().max(10).optional(), lines: z.array(z.object({})).optional() }),
    });
    return { order, nonce, actionType, note: payload.note };
  },
});

export const report = defineTask({
  type: 'reports/build',
  mcp: { name: 'build_report', description: 'Builds a report.' },
  async run(_input, ctx) {
    await ctx.step('read', async (step) => {
      for (const percent of [40, 10, 60]) await step.progress(percent, { stage: 'read' });
    });
    return ctx.waitForSignal('go');
  },
});

export const shout = defineTask({
  type: 'shout',
  input: z.string(),
  mcp: { description: 'Shouts.' },
  async run(text) {
    if (text === '') throw new TaskError('There is nothing to shout.', { code: 'EMPTY' });
    return text.toUpperCase();
  },
});

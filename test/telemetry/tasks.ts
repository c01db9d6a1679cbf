import { trace } from '@opentelemetry/api';
import { defineTask } from 'taskreel';

const tracer = trace.getTracer('a user');

export const article = defineTask({
  type: 'article',
  async run(_input, ctx) {
    await ctx.step('draft', async (step) => {
      await new Promise((resolve) => setImmediate(resolve));
      tracer.startSpan('call the model').end();
      step.logger.info('Drafted.');
    });
    await ctx.suspend({ reasonCode: 'approval', allowedActions: ['approve'] });
    await ctx.step('publish', async (step) => {
      if (!process.env.HANG) return;
      step.message('hanging');
      await new Promise(() => undefined);
    });
    return ctx.invoke('notify', {});
  },
});

export const notify = defineTask({
  type: 'notify',
  run: (_input, ctx) =>
    ctx.step(
      'send',
      async (step) => {
        if (step.attempt === 1) throw new RangeError('a private message');
        return 'sent';
      },
      { retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 1 } }) },
    ),
});

import { defineFlow, defineStep } from 'taskreel/flows';

/** Its first attempt stalls in the third batch, for the test to kill its process. */
const squareAll = defineStep({
  id: 'numbers.batch.square',
  version: '1.0.0',
  async execute({ numbers }, context) {
    const newest = (await context.getAllCheckpoints()).at(-1);
    if (newest) await context.restoreFromCheckpoint(newest.id);
    const resumedAt = (await context.getState('next')) ?? 0;
    for (let next = resumedAt; next < numbers.length; next += 2) {
      const before = (await context.getState('squares')) ?? [];
      await context.setState('squares', [...before, ...numbers.slice(next, next + 2).map((n) => n * n)]);
      if (next === 4 && context.info.attemptNumber === 1) {
        console.log('stalled in a batch');
        await new Promise(() => {});
      }
      await context.setState('next', next + 2);
      await context.createCheckpoint();
    }
    return { squares: await context.getState('squares'), resumedAt, attempt: context.info.attemptNumber };
  },
});

export const batch = defineFlow({ id: 'batch', version: '1.0.0', steps: [squareAll] });

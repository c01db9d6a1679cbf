import { z } from 'zod';
import { defineTask } from '../../libs/durable/index.js';

export const greet = defineTask({
  type: 'greet',
  input: z.object({ name: z.string().min(1).max(200).default('world') }),
  run: async ({ name }, ctx) => {
    ctx.progress(0, { stage: 'composing' });
    const greeting = await ctx.step('greeting', async (step) => {
      const words = ['Hello, ', name, '!'];
      for (const word of words) await step.write(word);
      return words.join('');
    });
    ctx.progress(100, { stage: 'done' });
    return { greeting };
  },
});

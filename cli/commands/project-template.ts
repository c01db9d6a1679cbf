export const TASKS = `import { defineTask } from 'taskreel';
import { z } from 'zod';

export const reply = defineTask({
  type: 'reply',
  input: z.object({ question: z.string().default('What is Taskreel?') }),
  run: async ({ question }, ctx) => {
    // A step's result is saved. After a crash or a deploy, the task carries on from the last saved step.
    const draft = await ctx.step('draft', async (step) => {
      const text = \`You asked: \${question}\`;
      // Call your model here, and write each token as it arrives.
      for (const token of text.split(/(?<= )/)) await step.write(token);
      return text;
    });

    // While it waits, the task holds no memory and no connection.
    const answer = await ctx.suspend('review', {
      reasonCode: 'approval_required',
      allowedActions: ['approve', 'reject'],
      interaction: { draft },
      timeout: { days: 3 },
    });
    return { draft, approved: answer.actionType === 'approve' };
  },
});
`;

export const TASKS_TEST = `import { LocalDurableTestRunner } from 'taskreel/testing';
import { expect, test } from 'vitest';
import { reply } from './tasks.js';

test('returns the draft once it is approved', async () => {
  const runner = new LocalDurableTestRunner({ handlerFunction: reply });
  const running = runner.run({ payload: { question: 'Why?' } });

  await runner.getOperation('review').sendAction({ actionType: 'approve' });

  expect((await running).getResult()).toEqual({ draft: 'You asked: Why?', approved: true });
});
`;

export const TSCONFIG = {
  compilerOptions: { target: 'ES2023', module: 'NodeNext', strict: true, skipLibCheck: true, noEmit: true },
};

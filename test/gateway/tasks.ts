import { createHash } from 'node:crypto';
import { defineTask } from 'taskreel';
import { z } from 'zod';

const review = { reasonCode: 'approval_required', allowedActions: ['approve', 'reject'] };

export const echo = defineTask({ type: 'echo', run: async (input) => input });

export const strict = defineTask({
  type: 'strict',
  input: z.object({ name: z.string(), tags: z.array(z.string()).optional() }),
  run: async ({ name }) => `Hello, ${name}`,
});

export const broken = defineTask({
  type: 'broken',
  run: async (_input, ctx) => {
    await ctx.step('prepare', async () => 'prepared');
    throw new Error('It broke.');
  },
});

export const ask = defineTask({
  type: 'ask',
  input: z.object({ timeoutMs: z.number().optional() }),
  run: async ({ timeoutMs }, ctx) => {
    await ctx.progress(50, { stage: 'review' });
    const timeout = timeoutMs === undefined ? undefined : { milliseconds: timeoutMs };
    const answer = await ctx.suspend('review', { ...review, timeout }).catch(() => undefined);
    await ctx.step('after', (step) => step.write('resumed'));
    return answer ? { actionType: answer.actionType, payload: answer.payload } : 'expired';
  },
});

export const form = defineTask({
  type: 'form',
  run: async (_input, ctx) =>
    (await ctx.suspend('age', { ...review, payloadSchema: z.object({ age: z.int() }) })).payload,
});

export const askThree = defineTask({
  type: 'ask-three',
  run: async (_input, ctx) => {
    const branches = await ctx.map('ask', ['a', 'b', 'c'], async (branch, item) => {
      const answer = await branch.suspend('review', { ...review, interaction: { item } });
      return [item, answer.payload];
    });
    return branches.getResults();
  },
});

export const listen = defineTask({
  type: 'listen',
  input: z.object({ name: z.string().default('go'), count: z.int().default(1) }),
  run: async ({ name, count }, ctx) => {
    const payloads: unknown[] = [];
    while (payloads.length < count) payloads.push(await ctx.waitForSignal(name));
    return payloads;
  },
});

export const outside = defineTask({
  type: 'outside',
  run: async (_input, ctx) => {
    const [result, callbackId] = await ctx.createCallback('job');
    await ctx.message(callbackId);
    return await result;
  },
});

export const files = defineTask({
  type: 'files',
  run: (input, ctx) =>
    ctx.step('read', async () => {
      const read = [];
      for (const attachment of ctx.task.attachments) {
        const hash = createHash('sha256');
        for await (const chunk of attachment.stream()) hash.update(chunk);
        read.push({ name: attachment.name, contentType: attachment.contentType, sha256: hash.digest('hex') });
      }
      return { input, read };
    }),
});

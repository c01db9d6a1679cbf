import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask } from 'taskreel';

interface Input {
  /** A file in which steps record that they ran, outside the system under test. */
  trail: string;
  ms?: number;
}

const record = ({ trail }: Input, what: string) => appendFileSync(trail, `${what} ${process.pid}\n`);

/** The test opens the gate by creating this file. */
async function gate({ trail }: Input, signal: AbortSignal) {
  while (!existsSync(`${trail}.open`)) await sleep(10, undefined, { signal });
}

/** Streams until the gate opens, and ends with a word that tells the attempts apart. */
export const story = defineTask({
  type: 'story',
  run: async (input: Input, ctx) => {
    await ctx.step('outline', async () => record(input, 'outline'));
    const text = await ctx.step('write', async (step) => {
      record(input, 'write');
      step.signal.addEventListener('abort', () => record(input, 'aborted'));
      let text = '';
      for (let count = 0; count < 3 || !existsSync(`${input.trail}.open`); count++) {
        const token = `${process.pid}:${count} `;
        await step.write(token);
        text += token;
        await sleep(20, undefined, { signal: step.signal });
      }
      return text;
    });
    await ctx.step('publish', async () => record(input, 'publish'));
    return text;
  },
});

export const slow = defineTask({
  type: 'slow',
  run: (input: Input, ctx) =>
    ctx.step('work', async () => {
      record(input, 'work');
      await sleep(input.ms);
      return process.pid;
    }),
});

export const sleeper = defineTask({
  type: 'sleeper',
  run: async (input: Input, ctx) => {
    await ctx.step('before', async () => record(input, 'before'));
    await ctx.wait({ milliseconds: input.ms ?? 86_400_000 });
    return ctx.step('after', async () => record(input, 'after'));
  },
});

export const gated = defineTask({
  type: 'gated',
  run: (input: Input, ctx) =>
    ctx.step('hold', async (step) => {
      record(input, 'hold');
      await gate(input, step.signal);
      return process.pid;
    }),
});

export const careless = defineTask({
  type: 'careless',
  run: ({ how }: { how: 'reject' | 'throw' }, ctx) =>
    ctx.step('slip', async (step) => {
      if (how === 'reject') {
        void Promise.reject(new Error('nobody awaits this'));
        return sleep(20, 'survived');
      }
      setTimeout(() => {
        throw new Error('thrown from a timer');
      });
      return sleep(60_000, 'too late', { signal: step.signal });
    }),
});

export const poison = defineTask({
  type: 'poison',
  run: async () => void process.kill(process.pid, 'SIGKILL'),
});

import { randomUUID } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { defineTask } from 'taskreel';
import type { Api } from '../support/api.js';

const END = Symbol('end');
const strings = new Map<string, PassThrough>();

/** Writes what the test tells it to, when it is told to. For a worker in the test's own process. */
export const puppet = defineTask({
  type: 'puppet',
  run: async ({ key }: any, ctx) => {
    await ctx.step('text', async (step) => {
      const commands = strings.get(key)!;
      step.signal.addEventListener('abort', () => commands.write(END));
      for await (const command of commands.iterator({ destroyOnReturn: false })) {
        if (command === END) return;
        for (const text of command) await step.write(text);
      }
    });
    return 'done';
  },
});

export async function startPuppet(api: Pick<Api, 'create'>, fields: object = {}, token?: string) {
  const key = randomUUID();
  const commands = new PassThrough({ objectMode: true });
  strings.set(key, commands);
  return {
    id: await api.create('puppet', { key }, fields, token),
    write: (...texts: string[]) => void commands.write(texts),
    end: () => void commands.write(END),
  };
}

export const numbered = (count: number, prefix = '') => Array.from({ length: count }, (_, n) => `${prefix}${n} `);

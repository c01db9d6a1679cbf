import { randomUUID } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { defineTask, type StepContext } from '../../libs/durable/index.js';
import type { Api } from '../support/api.js';

type Move = (step: StepContext) => unknown;

const strings = new Map<string, PassThrough>();

export const RETRY_AT_ONCE = { retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 1 } }) };

/** A task for a worker in the test's own process. Its one step, `say`, does what the test tells it, when it is told. */
export const puppetTask = defineTask({
  type: 'puppet',
  run: ({ key }: { key: string }, ctx) =>
    ctx.step(
      'say',
      async (step) => {
        for await (const move of strings.get(key)!.iterator({ destroyOnReturn: false })) await move(step);
        return 'done';
      },
      RETRY_AT_ONCE,
    ),
});

export async function startPuppet(api: Pick<Api, 'create'>) {
  const key = randomUUID();
  const moves = new PassThrough({ objectMode: true });
  strings.set(key, moves);
  const move = (action: Move) => void moves.write(action);
  return {
    taskId: await api.create('puppet', { key }),
    say: (...tokens: string[]) => tokens.forEach((token) => move((step) => step.write(token))),
    /** Fails this attempt. Later moves go to the next. */
    stumble: () => move(() => Promise.reject(new Error('Stumbled'))),
    end: () => void moves.end(),
  };
}

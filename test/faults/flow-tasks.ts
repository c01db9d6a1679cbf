import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, retryPresets } from 'taskreel';

/** Stays in its step until a file named after the trail exists. Its step allows no retry, so any blame fails it. */
export const patient = defineTask({
  type: 'patient',
  run: ({ trail }: { trail: string }, ctx) =>
    ctx.step(
      async ({ attempt }) => {
        appendFileSync(trail, `${attempt}\n`);
        while (!existsSync(`${trail}.go`)) await sleep(50);
      },
      { retryStrategy: retryPresets.noRetry },
    ),
});

export const chore = defineTask({
  type: 'chore',
  run: ({ trail }: { trail: string }, ctx) =>
    ctx.step(async () => {
      appendFileSync(trail, `${ctx.task.ownerId} ${ctx.task.id}\n`);
      await sleep(100);
    }),
});

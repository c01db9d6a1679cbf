import { setTimeout as sleep } from 'node:timers/promises';
import { createRetryStrategy, defineTask, retryPresets } from 'taskreel';
import { traceIn } from './trace.js';

const traces = traceIn(process.env.TRACES!);

export const poison = defineTask({
  type: 'poison',
  run: (_input, ctx) =>
    ctx.step(
      'crash',
      ({ attempt }) => {
        traces.write(ctx.task.id, String(attempt));
        process.kill(process.pid, 'SIGKILL');
      },
      { retryStrategy: createRetryStrategy({ maxAttempts: 3 }) },
    ),
});

/** Its step allows no retry, and is running when the worker first dies. */
export const bystander = defineTask({
  type: 'bystander',
  run: (_input, ctx) =>
    ctx.step(
      async (step) => {
        step.message('ready');
        await (step.attempt === 1 ? new Promise(() => {}) : sleep(200));
        return 'unharmed';
      },
      { retryStrategy: retryPresets.noRetry },
    ),
});

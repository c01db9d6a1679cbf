import { expect, it, onTestFinished } from 'vitest';
import { startStack } from '../support/stack.js';

it('resumes a batch step from its checkpoint after kill -9', async () => {
  const stack = await startStack({ tasks: new URL('batch-flow.mjs', import.meta.url), settings: { leaseMs: 2000 } });
  onTestFinished(stack.stop);
  const taskId = await stack.create('batch', { numbers: [1, 2, 3, 4, 5, 6, 7] });
  await stack.workers[0]!.waitForLog('stalled in a batch');
  await stack.workers[0]!.kill();
  await stack.addWorker();
  expect(await stack.result(taskId)).toEqual({ squares: [1, 4, 9, 16, 25, 36, 49], resumedAt: 4, attempt: 2 });
});

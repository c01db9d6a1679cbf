import { expect, it } from 'vitest';
import { emptyTaskView, reduceTask } from '../../libs/client/index.js';
import { newTrail } from '../survival/trail.js';
import { stackWith } from './installation.js';

it('moves the tasks of a worker whose event loop is blocked, and takes nothing more from it for them', async () => {
  const stack = await stackWith({ settings: { leaseMs: 2000 } });
  const blocked = stack.workers[0]!;
  const trail = newTrail();
  const neighbour = await stack.create('story', trail.input);
  await stack.events(neighbour, 'TASK_OUTPUT');
  const culprit = await stack.create('blocker', trail.input);
  await trail.reached('block');

  const heir = await stack.addWorker();
  expect(await stack.result(culprit)).toBe(heir.pid);
  await blocked.waitForLog('no longer holds a task');
  trail.open();

  expect(reduceTask(emptyTaskView, await stack.events(culprit)).text.block).toBe(String(heir.pid));
  expect(reduceTask(emptyTaskView, await stack.events(neighbour)).text.write).toBe(await stack.result(neighbour));
  expect([trail.pids('outline').length, trail.pids('publish').length]).toEqual([1, 1]);
  await heir.terminate();
  expect(await stack.run('slow', trail.input)).toBe(blocked.pid);
});

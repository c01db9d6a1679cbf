import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { startStack, type Stack } from '../support/stack.js';
import { eventually, newTrail, tasks } from './trail.js';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ tasks, workers: 0, settings: { leaseMs: 1000, parkAfterMs: 50 } });
});
afterEach(() => Promise.all(stack.workers.map((worker) => worker.kill())));
afterAll(() => stack.stop());

it('shares a queue between workers of one slot, and runs each job once though it takes nearly the lease', async () => {
  const trail = newTrail();
  const settings = { concurrency: 1 };
  const workers = await Promise.all([stack.addWorker({ settings }), stack.addWorker({ settings })]);
  const pids = await Promise.all(Array.from({ length: 10 }, () => stack.run('slow', { ...trail.input, ms: 800 })));

  expect(trail.pids('work').sort()).toEqual(pids.sort());
  for (const { pid } of workers) expect(pids.filter((each) => each === pid).length).toBeGreaterThanOrEqual(3);
});

it('on SIGTERM lets a short step finish, hands a long one over without waiting for the lease, and holds no sleeper', async () => {
  const [asleep, long, short] = [newTrail(), newTrail(), newTrail()];
  // With this lease, only a hand-over can move a task before the test times out.
  const settings = { leaseMs: 600_000, graceMs: 3000 };
  const leaving = await stack.addWorker({ settings });
  const sleeper = await stack.create('sleeper', asleep.input);
  const [longTask, shortTask] = [await stack.create('gated', long.input), await stack.create('story', short.input)];
  await Promise.all([asleep.reached('before'), long.reached('hold'), short.reached('write')]);
  const heir = await stack.addWorker({ settings });

  const exit = leaving.terminate();
  await eventually(async () => expect((await fetch(`${leaving.url}/ready`)).status).toBe(503));
  short.open();
  expect(await exit).toBe(0);
  expect(await long.reached('hold', 2)).toBe(heir.pid);
  long.open();

  expect(await stack.result(longTask)).toBe(heir.pid);
  await stack.result(shortTask);
  expect([short.pids('write'), short.pids('publish')]).toEqual([[leaving.pid], [heir.pid]]);
  expect((await stack.request(`/tasks/${sleeper}`)).body.waitingOn).toMatchObject([{ kind: 'timer' }]);
  expect(asleep.pids('before')).toEqual([leaving.pid]);
});

it('fails a task that keeps killing its workers, after a bounded number of claims', async () => {
  const settings = { maxCrashes: 3, leaseMs: 300 };
  const first = await stack.addWorker({ settings });
  const taskId = await stack.create('poison');
  await first.exited;
  for (let deaths = 1; deaths < 3; deaths++) await (await stack.addWorker({ settings, wait: false })).exited;
  const survivor = await stack.addWorker({ settings });

  expect((await stack.events(taskId)).at(-1)!.payload).toMatchObject({ code: 'TOO_MANY_CRASHES', retryable: false });
  expect(survivor.running).toBe(true);
});

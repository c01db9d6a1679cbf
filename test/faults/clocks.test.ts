import { expect, it } from 'vitest';
import { storeOf } from '../support/store.js';
import { newTrail } from '../survival/trail.js';
import { preloading, stackWith } from './installation.js';

const MINUTE = 60_000;
const skewed = (ms: number) => ({ env: preloading('skewed-clock.mjs', { CLOCK_SKEW_MS: String(ms) }) });

it.each([
  ['behind', -MINUTE],
  ['ahead of', MINUTE],
])('finishes waits, answers and takeovers when workers are a minute %s the broker', async (_, skew) => {
  const settings = { leaseMs: 2000, parkAfterMs: 50 };
  const stack = await stackWith({ gateways: 0, orchestrators: 0, workers: 0, settings });
  const [worker] = await Promise.all([
    stack.addWorker(skewed(skew)),
    stack.addGateway(skewed(-skew)),
    stack.addOrchestrator(skewed(-skew)),
    stack.addRetention(skewed(-skew)),
  ]);
  const store = await storeOf({ natsUrl: stack.broker.url });
  const trail = newTrail();
  const createdAt = Date.now();
  const asleep = await stack.create('sleeper', { ...trail.input, ms: 3000 });
  const woke = stack.result(asleep).then(() => Date.now());

  const asking = await stack.create('asker', trail.input);
  const { suspendId } = (await stack.events(asking, 'TASK_SUSPENDED')).at(-1)!.payload;
  const body = { clientActionId: 'once', suspendId, actionType: 'approve' };
  expect((await stack.request(`/tasks/${asking}/actions`, { body })).body.status).toBe('ACCEPTED');
  expect(await stack.result(asking)).toBe('approve');

  expect((await woke) - createdAt).toBeGreaterThanOrEqual(3000);
  // A timer that fires early by the worker's clock must not make it park and wake in a loop.
  expect((await store.log.read(await store.tasks.get(asleep), 1)).length).toBeLessThan(12);

  const held = await stack.create('gated', trail.input);
  await trail.reached('hold');
  const heir = await stack.addWorker(skewed(-skew));
  await worker.kill();
  trail.open();
  expect(await stack.result(held)).toBe(heir.pid);
  expect(['before', 'after', 'act'].map((step) => trail.pids(step).length)).toEqual([1, 1, 1]);
});

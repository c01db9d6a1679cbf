import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { suspensionKey } from '../../libs/lifecycle/suspensions.js';
import { storeOf } from '../support/store.js';
import { tempFolder } from '../support/temp-folder.js';
import { eventually, newTrail } from '../survival/trail.js';
import { preloading, stackWith } from './installation.js';

// The gateway writes a receipt, the decision and the input. The orchestrator writes the input, a wake-up and its mark.
it.each(['gateway', 'orchestrator'])('loses no action to kill -9 of the %s before any of its writes', async (name) => {
  const fuse = join(tempFolder(), 'fuse');
  const stack = await stackWith({ gateways: 0, orchestrators: 0, settings: { leaseMs: 1000, parkAfterMs: 50 } });
  const fused = { env: preloading('fuse.mjs', { FUSE: fuse }) };
  const [gateway, orchestrator] = await Promise.all([
    stack.addGateway(name === 'gateway' ? fused : {}),
    stack.addOrchestrator(name === 'orchestrator' ? fused : {}),
  ]);
  const victim = name === 'gateway' ? gateway : orchestrator;
  const store = await storeOf({ natsUrl: stack.broker.url });

  let deaths = 0;
  for (; ; deaths++) {
    const trail = newTrail();
    const taskId = await stack.create('asker', trail.input);
    const { suspendId } = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload;
    const task = await store.tasks.get(taskId);
    const record = () => store.suspensions.read(suspensionKey(task.life, suspendId));
    // The task is parked and its expiry is set, so the next writes are the hand-off's.
    await eventually(async () => {
      expect((await store.log.phase(task)).phase).toBe('parked');
      expect(await store.broker.count(store.names.work.name, `${store.names.work.prefix}timer.${task.life}.*`)).toBe(1);
    });

    writeFileSync(fuse, String(deaths));
    const body = { clientActionId: 'once', suspendId, actionType: 'approve' };
    const answer = () => stack.request(`/tasks/${taskId}/actions`, { body });
    await answer().catch(() => victim.exited);
    await eventually(async () =>
      expect(!victim.running || (await record()).handOff?.state === 'DISPATCHED').toBe(true),
    );
    rmSync(fuse, { force: true });
    const died = !victim.running;
    if (died) await victim.restart();

    // A decided action takes effect even if its client never asks again.
    const decided = (await record()).status === 'RESOLVED';
    if (decided) await stack.result(taskId);
    expect((await answer()).body.status).toBe(decided ? 'DEDUPLICATED' : 'ACCEPTED');
    expect((await stack.events(taskId)).map(({ type }) => type)).toEqual([
      'TASK_STARTED',
      'TASK_SUSPENDED',
      'TASK_ACTION_ACCEPTED',
      'TASK_COMPLETED',
    ]);
    expect(trail.pids('act')).toHaveLength(1);
    await eventually(async () => expect((await record()).handOff.state).toBe('DISPATCHED'));
    if (!died) break;
  }
  expect(deaths).toBeGreaterThanOrEqual(3);
});

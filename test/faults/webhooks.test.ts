import { expect, it, onTestFinished } from 'vitest';
import { startStack } from '../support/stack.js';
import { startReceiver } from '../support/webhook-receiver.js';
import { eventually } from '../survival/trail.js';

it("delivers a schedule's end under one id, though the orchestrator is killed in one attempt and before another", async () => {
  const receiver = await startReceiver();
  const accept = receiver.answer;
  const stack = await startStack({ settings: { ...receiver.settings, webhookRetries: ['2s'], leaseMs: 1000 } });
  onTestFinished(() => stack.stop());
  const token = await stack.token('root', { operator: true });
  const undelivered = async () => (await stack.request('/webhook-deliveries', { token })).body.deliveries;

  receiver.answer = () => undefined;
  await stack.orchestrators[0]!.kill();
  const tick = new Date(Math.ceil(Date.now() / 1000) * 1000 + 3000);
  const cron = `${tick.getUTCSeconds()} ${tick.getUTCMinutes()} * * * *`;
  await stack.request('/schedules/hourly', {
    method: 'PUT',
    body: { taskType: 'greet', input: { name: 'Ada' }, cron },
  });
  await stack.orchestrators[0]!.restart();
  await eventually(() => expect(receiver.received).toHaveLength(1));

  receiver.answer = (response) => response.writeHead(503).end();
  await stack.orchestrators[0]!.restart();
  await eventually(async () => expect(await undelivered()).toMatchObject([{ status: 'RETRYING' }]));

  receiver.answer = accept;
  await stack.orchestrators[0]!.restart();
  await eventually(async () => expect(await undelivered()).toEqual([]));
  expect(receiver.received.length).toBeGreaterThanOrEqual(3);
  expect(new Set(receiver.received.map(({ id }) => id)).size).toBe(1);
  expect(receiver.received.at(-1)!.verify().data.metadata).toEqual({
    scheduleId: 'hourly',
    scheduledAt: tick.toISOString(),
  });
  expect((await stack.request('/tasks')).body.tasks).toHaveLength(1);
});

import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineTask, TaskCancelledError } from '../durable/index.js';
import { LocalDurableTestRunner } from './index.js';

const runnerFor = (handlerFunction) => new LocalDurableTestRunner({ handlerFunction, skipTime: true });

describe('the test runner, like production', () => {
  it("names a child's time-out TaskTimeout", async () => {
    const child = defineTask({ type: 'slow', timeout: { seconds: 2 }, run: (_, ctx) => ctx.wait({ hours: 1 }) });
    const runner = runnerFor((_, ctx) => ctx.invoke(child).catch(({ cause }) => [cause.name, cause.message]));
    const result = await runner.registerTask(child).run();
    expect(result.getResult()).toEqual(['TaskTimeout', 'The task did not end within its timeout of 2 s.']);
  });

  it("names a child's cancellation TaskCancelledError", async () => {
    const runner = runnerFor((_, ctx) => ctx.invoke('child').catch(({ cause }) => cause.name));
    runner.registerDurableFunction('child', () => Promise.reject(new TaskCancelledError('enough')));
    expect((await runner.run()).getResult()).toBe('TaskCancelledError');
  });

  it('lets an acknowledged cancellation win over a result', async () => {
    const runner = runnerFor(async () => runner.cancel());
    const events = (await runner.run()).getEvents();
    expect(events.at(-1)).toMatchObject({ type: 'TASK_CANCELLED', payload: { reason: 'cancelled_by_user' } });
  });

  it("checks the formats of an answer's schema", async () => {
    const payloadSchema = { type: 'object', properties: { to: { type: 'string', format: 'email' } } };
    const runner = runnerFor((_, ctx) =>
      ctx.suspend('ask', { reasonCode: 'r', allowedActions: ['ok'], payloadSchema }),
    );
    const running = runner.run();
    const answer = (to) => runner.getOperation('ask').sendAction({ actionType: 'ok', payload: { to } });
    await expect(answer('nobody')).rejects.toThrow('payload.to: must match format "email"');
    await answer('a@example.com');
    expect((await running).getStatus()).toBe('SUCCEEDED');
  });

  it('refuses input that only the gateway would refuse', async () => {
    const input = z.object({ id: z.string().meta({ format: 'uuid' }) });
    const runner = runnerFor(defineTask({ type: 'strict', input, run: async () => 1 }));
    await expect(runner.run({ payload: { id: '7' } })).rejects.toThrow('input.id: must match format "uuid"');
  });
});

it('fails a wait for an operation that never comes, and lists those that exist', async () => {
  const ask = { reasonCode: 'r', allowedActions: ['ok'], timeout: { days: 3 } };
  const runner = runnerFor((_, ctx) => ctx.suspend('approve', ask));
  const running = runner.run();
  const ended = runner.getOperation('approve').waitForData('COMPLETED');
  await expect(runner.getOperation('aprove').sendAction({ actionType: 'ok' })).rejects.toThrow(
    /no operation "aprove".*Its named operations: approve\./,
  );
  await runner.getOperation('approve').sendAction({ actionType: 'ok' });
  await ended;
  expect((await running).getStatus()).toBe('SUCCEEDED');
});

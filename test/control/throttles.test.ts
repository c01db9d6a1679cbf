import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { defineTask, StepSemantics, type Throttle } from 'taskreel';
import { expect, it, onTestFinished, vi } from 'vitest';
import { hashOf } from '../../libs/core/index.js';
import { Throttles } from '../../libs/store/flow/throttles.js';
import { storeOf } from '../support/store.js';
import { eventually, installations } from './local.js';

const start = installations();

function caller(type: string, throttle: Throttle, call: (owner: string) => unknown) {
  const semantics = StepSemantics.AtMostOncePerRetry;
  return defineTask({ type, run: (_, ctx) => ctx.step('call', () => call(ctx.task.ownerId), { throttle, semantics }) });
}

it('shares a limit among workers and task types, with owners taking turns, and then forgets it', async () => {
  const calls: string[] = [];
  const throttle = { name: 'provider', limit: 1, per: { milliseconds: 100 } };
  const refusal = Object.assign(new Error('429'), { [Symbol.for('taskreel.retryAfterMs')]: 600_000 });
  const refused = defineTask({
    type: 'refused',
    run: (_, ctx) =>
      ctx.step(() => Promise.reject(refusal), { throttle, retryStrategy: () => ({ shouldRetry: false }) }),
  });
  const [draw, write] = ['draw', 'write'].map((type) => caller(type, throttle, (owner) => void calls.push(owner)));
  const stack = await start({ tasks: [draw!, refused] });
  await Promise.all([stack.addWorker([write!]), stack.addOrchestrator()]);
  const { broker, names, held } = await storeOf(stack.settings);
  async function create(ownerId: string, taskType: string, count: number) {
    const token = await stack.token(ownerId);
    const bodies = Array.from({ length: count }, (_, at) => ({ clientRequestId: `call ${at}`, taskType }));
    await Promise.all(bodies.map((body) => stack.request('/tasks', { body, token })));
  }

  // The provider's refusal closes the throttle, so that both owners are in line before anyone is called.
  await stack.end(await stack.create('refused'));
  await create('ann', 'draw', 5);
  await create('bob', 'write', 2);
  const line = hashOf('throttle', 'provider', '100');
  await eventually(async () => expect(await held.count(line)).toBe(7));
  expect(calls).toEqual([]);
  await broker.purge(names.throttles.name, names.throttles.prefix + line);
  await eventually(() => expect(calls).toHaveLength(7));
  expect(calls.slice(4)).toEqual(['ann', 'ann', 'ann']);
  await eventually(async () => expect(await held.isEmpty()).toBe(true));
  await eventually(async () => expect(await broker.count(names.throttles.name, `${names.throttles.prefix}*`)).toBe(0));
});

it('parks a step that must wait and says why, and a retry does not take it for one that has run', async () => {
  let calls = 0;
  const throttle = { name: 'daily', limit: 1, per: { days: 1 } };
  const stack = await start({ tasks: [caller('call', throttle, () => ++calls)] });
  await stack.run('call');
  const waiting = await stack.create('call');
  const waits = [{ kind: 'throttle', operationId: '1', name: 'call', throttle: 'daily' }];
  await eventually(async () => expect((await stack.detail(waiting)).waitingOn).toEqual(waits));
  const { log, tasks } = await storeOf(stack.settings);
  await eventually(async () => expect((await log.phase((await tasks.get(waiting))!)).phase).toBe('parked'));

  await stack.cancel(waiting);
  expect((await stack.end(waiting)).type).toBe('TASK_CANCELLED');
  const retry = await stack.request(`/tasks/${waiting}/retry`, { body: { clientRequestId: 'again' } });
  await eventually(async () => expect((await stack.detail(retry.body.taskId)).waitingOn).toEqual(waits));
  expect(calls).toBe(1);
});

it.each(['storing its start', 'a busy worker'])(
  'counts a call from when it left, if %s made it late',
  async (cause) => {
    const [perMs, lateMs] = [300, 200];
    const calls: number[] = [];
    const { pass } = Throttles.prototype;
    const passing = vi.spyOn(Throttles.prototype, 'pass');
    onTestFinished(() => passing.mockRestore());
    if (cause === 'storing its start') {
      passing.mockImplementationOnce(function (this: Throttles, ...given) {
        return pass.apply(this, given).finally(() => sleep(lateMs));
      });
    }
    const task = caller('call', { name: 'provider', limit: 1, per: { milliseconds: perMs } }, async () => {
      if (cause === 'a busy worker' && calls.length === 0) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, lateMs);
        await nextTurn();
      }
      calls.push(Date.now());
    });
    const stack = await start({ tasks: [task] });
    await stack.run('call');
    await stack.run('call');
    expect(calls[1]! - calls[0]!).toBeGreaterThanOrEqual(perMs);
  },
);

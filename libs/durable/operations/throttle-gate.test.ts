import { defineTask, type DurableContext, type Throttle } from 'taskreel';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { describe, expect, it } from 'vitest';

const HOUR = 3_600_000;
const hourly = { name: 'provider', limit: 2, per: { hours: 1 } };

describe.for([false, true])('with a replay after every checkpoint: %s', (replayAfterEveryCheckpoint) => {
  async function run(handlerFunction: (input: unknown, ctx: DurableContext) => Promise<unknown>) {
    const runner = new LocalDurableTestRunner({ handlerFunction, skipTime: true, replayAfterEveryCheckpoint });
    const child = defineTask({ type: 'child', run: (_, ctx) => ctx.step('call', () => 1, { throttle: hourly }) });
    runner.registerTask(child);
    const began = Date.now();
    const result = await runner.run();
    const hourOf = (name: string) =>
      Math.floor((runner.getOperation(name).getEndTimestamp()!.getTime() - began) / HOUR);
    return { result, hourOf };
  }

  it('lets the limit through in each period, in order', async () => {
    const names = ['a', 'b', 'c', 'd', 'e'];
    const { hourOf } = await run((_, ctx) =>
      ctx.promise.all(names.map((name) => ctx.step(name, () => 1, { throttle: hourly }))),
    );
    expect(names.map(hourOf)).toEqual([0, 0, 1, 1, 2]);
  });

  it('shares a throttle with children, and keeps keys apart', async () => {
    const { hourOf } = await run(async (_, ctx) => {
      await ctx.invoke('first', 'child');
      await ctx.invoke('second', 'child');
      await ctx.step('other key', () => 1, { throttle: { ...hourly, key: 'other' } });
      await ctx.step('same key', () => 1, { throttle: hourly });
    });
    expect([hourOf('other key'), hourOf('same key')]).toEqual([0, 1]);
  });

  it('counts each attempt', async () => {
    const { result, hourOf } = await run((_, ctx) =>
      ctx.step('flaky', ({ attempt }) => (attempt < 3 ? Promise.reject(new Error('again')) : attempt), {
        throttle: hourly,
      }),
    );
    expect([result.getResult(), hourOf('flaky')]).toEqual([3, 1]);
  });

  it('holds back other steps for as long as a provider asks', async () => {
    const tooMany = Object.assign(new Error('429'), { [Symbol.for('taskreel.retryAfterMs')]: HOUR });
    const throttle = { ...hourly, limit: 100 };
    const { hourOf } = await run(async (_, ctx) => {
      const retryStrategy = () => ({ shouldRetry: false });
      await ctx.step('refused', () => Promise.reject(tooMany), { throttle, retryStrategy }).catch(() => undefined);
      await ctx.step('next', () => 1, { throttle });
    });
    expect([hourOf('refused'), hourOf('next')]).toEqual([0, 1]);
  });
});

async function runOnce(handlerFunction: (input: unknown, ctx: DurableContext) => Promise<unknown>) {
  const runner = new LocalDurableTestRunner({ handlerFunction, skipTime: true });
  return { runner, result: await runner.run() };
}

it.for([
  { estimate: 90, actual: 10, waits: false },
  { estimate: 10, actual: 90, waits: true },
])('counts $actual in place of an estimate of $estimate', async ({ estimate, actual, waits }) => {
  const tokens = { ...hourly, limit: 100 };
  const { runner } = await runOnce(async (_, ctx) => {
    await ctx.step('first', () => actual, { throttle: { ...tokens, weight: estimate, actualWeight: (used) => used } });
    await ctx.step('second', () => 1, { throttle: { ...tokens, weight: 50 } });
  });
  expect(runner.getOperation('second').getEndTimestamp()!.getTime() - Date.now() > HOUR / 2).toBe(waits);
});

it('fails a step that can never fit, at once and with the reason', async () => {
  let ran = false;
  const { result } = await runOnce((_, ctx) =>
    ctx.step('big', () => (ran = true), { throttle: { ...hourly, weight: 3 } }),
  );
  expect(result.getError().errorMessage).toMatch(
    /weighs 3, and can never fit in the throttle "provider", whose limit is 2/,
  );
  expect(ran).toBe(false);
});

it.for<[object, RegExp]>([
  [{ name: '' }, /name is ''/],
  [{ limit: 0 }, /limit is 0/],
  [{ limit: '5' }, /limit is '5'/],
  [{ per: 60 }, /per is 60, but must be a duration/],
  [{ per: { seconds: 0 } }, /above zero/],
  [{ weight: NaN }, /weight is NaN/],
  [{ weight: -1 }, /weight is -1/],
  [{ weight: () => NaN }, /weight of step "call" is NaN/],
  [{ key: {} }, /key is \{\}/],
  [{ burst: 1 }, /no option "burst"/],
])('refuses the option %o', async ([fault, message]) => {
  const throttle = { ...hourly, ...fault } as Throttle;
  const { result } = await runOnce((_, ctx) => ctx.step('call', () => 1, { throttle }));
  expect(result.getError().errorMessage).toMatch(message);
});

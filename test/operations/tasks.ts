import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { defineTask, NestingType, StepSemantics, type DurableContext } from 'taskreel';
import { traceIn } from './trace.js';

/** The first worker is killed, and the second finishes its tasks. */
const worker = process.env.WORKER as 'first' | 'second';
const traces = traceIn(process.env.TRACES!);
const once = { retryStrategy: () => ({ shouldRetry: false }) };
const approval = { reasonCode: 'approval', allowedActions: ['approve'] };

const task = (type: string, run: (ctx: DurableContext, input: any) => Promise<unknown>) =>
  defineTask({ type, run: (input, ctx) => run(ctx, input) });
const trace = (ctx: DurableContext, text: string) => traces.write(ctx.task.id, `${worker}: ${text}`);
const work = (ctx: DurableContext, name: string, delayMs = 0) =>
  ctx.step(name, async () => (await sleep(delayMs), trace(ctx, name), name));
const errorName = (error: Error) => error.name;

/** Holds the task on the first worker until that is killed. */
const gate = (ctx: DurableContext, config = {}) =>
  ctx.step(
    'gate',
    async (step) => {
      if (worker === 'second') return 'gate';
      step.message('ready');
      return new Promise<string>(() => {});
    },
    config,
  );

export const steps = task('steps', async (ctx) => [
  await work(ctx, 'before'),
  await gate(ctx),
  await work(ctx, 'after'),
]);

export const atMostOnce = task('atMostOnce', (ctx) =>
  gate(ctx, { semantics: StepSemantics.AtMostOncePerRetry, ...once }).catch((error) => error.cause.name),
);

export const retry = task('retry', (ctx) =>
  ctx.step(
    async (step) => {
      trace(ctx, String(Date.now()));
      if (worker === 'second') return step.attempt;
      step.message('ready');
      throw new Error('not yet');
    },
    { retryStrategy: () => ({ shouldRetry: true, delay: { seconds: 4 } }) },
  ),
);

export const wait = task('wait', async (ctx) => {
  const startedAt = await ctx.step(() => Date.now());
  await Promise.all([ctx.wait({ seconds: 6 }), gate(ctx)]);
  return ctx.step(() => Date.now() - startedAt);
});

export const condition = task('condition', (ctx) =>
  ctx.waitForCondition<string[]>(
    async (seen, step) => {
      if (seen.length === 2) step.message('ready');
      return [...seen, worker];
    },
    {
      initialState: [],
      waitStrategy: (seen) => ({ shouldContinue: !seen.includes('second'), delay: { milliseconds: 200 } }),
    },
  ),
);

export const contexts = task('contexts', async (ctx) => [
  await ctx.runInChildContext((child) => (trace(ctx, 'entered'), work(child, 'closed'))),
  await ctx.runInChildContext(async (child) => [await work(child, 'open'), await gate(child)]),
]);

export const combinators = task('combinators', async (ctx) => {
  const failing = () => ctx.step(() => Promise.reject(new Error('no')), once);
  const [race, any, early] = [
    await ctx.promise.race([ctx.wait({ days: 1 }), work(ctx, 'race')]),
    await ctx.promise.any([failing(), work(ctx, 'any')]),
    work(ctx, 'all'),
  ];
  await early;
  const held = gate(ctx);
  const [all, settled] = await Promise.all([ctx.promise.all([early, held]), ctx.promise.allSettled([failing(), held])]);
  return [race, any, all, settled.map(({ status }) => status)];
});

export const map = task('map', async (ctx, { nesting = NestingType.NESTED }) => {
  const body = (item: DurableContext, name: string) => (name === 'gate' ? gate(item) : work(item, name));
  return (await ctx.map(['a', 'gate', 'b'], body, { maxConcurrency: 1, nesting })).getResults();
});

export const parallel = task('parallel', async (ctx) => {
  const failing = (branch: DurableContext) => work(branch, 'bad').then(() => Promise.reject(new Error('no')));
  const config = { maxConcurrency: 1, completionConfig: { toleratedFailureCount: 1 } };
  const batch = await ctx.parallel<string>([failing, (b) => gate(b), (b) => work(b, 'good')], config);
  return [batch.getResults(), batch.getErrors().map(({ message }) => message)];
});

export const callback = task('callback', async (ctx, config) => {
  const [result, callbackId] = await ctx.createCallback(config);
  ctx.message(`callback ${callbackId}`);
  await gate(ctx);
  return result.catch((error) => [error.name, error.message]);
});

export const child = task('child', async (ctx, { parentId, waits }) => {
  await ctx.step(() => traces.write(parentId, ctx.task.id));
  await gate(ctx);
  if (waits) await ctx.waitForSignal('never');
  return ctx.task.ownerId;
});

export const parent = task('parent', async (ctx, { waits }) => {
  const [result] = await Promise.all([ctx.invoke('child', { parentId: ctx.task.id, waits }), gate(ctx)]);
  return result;
});

export const question = task('question', async (ctx, { timeout }) => {
  const asked = ctx.suspend({ ...approval, timeout }).then(({ payload }) => payload, errorName);
  return (await Promise.all([asked, gate(ctx)]))[0];
});

export const signals = task('signals', async (ctx) => {
  const first = await ctx.waitForSignal('note');
  await gate(ctx);
  const rest = [await ctx.waitForSignal('note'), await ctx.waitForSignal('note')];
  return [first, ...rest, await ctx.waitForSignal('note', { timeout: { milliseconds: 50 } }).catch(errorName)];
});

export const changed = task('changed', async (ctx) => {
  const mended = traces.read(ctx.task.id).includes('mended');
  return [await work(ctx, worker === 'first' || mended ? 'charge' : 'refund'), await gate(ctx)];
});

export const closeCall = task('closeCall', async (ctx) => {
  const runners = [ctx.suspend(approval).then(() => 'approval'), ctx.wait({ seconds: 1 }).then(() => 'deadline')];
  const winner = await Promise.race(runners);
  trace(ctx, winner);
  await Promise.all(runners);
  await gate(ctx);
  return winner;
});

export const branches = task('branches', async (ctx) => {
  const delays = worker === 'first' ? [0, 40, 80] : [80, 40, 0];
  let finishedFirstSteps = 0;
  const chains = ['a', 'b', 'c'].map(async (name, index) => {
    const first = await work(ctx, `${name}1`, delays[index]);
    const last = ++finishedFirstSteps === 3;
    // Unnamed, so that nothing but its place tells one second step from another.
    const second = await ctx.step(async (step) => {
      if (worker === 'second') return sleep(delays[index], `${name}2`);
      if (last) step.message('ready');
      return name === 'a' ? 'a2' : new Promise<string>(() => {});
    });
    return [first, second];
  });
  return Promise.all(chains);
});

export const jobs = task('jobs', async (ctx, { count, maxConcurrency }) => {
  const items = Array.from({ length: count }, (_, index) => index);
  const job = (item: DurableContext) => item.waitForCallback(async (id, step) => step.message(`callback ${id}`));
  const batch = await ctx.map(items, job, { maxConcurrency });
  await work(ctx, 'after');
  return batch.getResults();
});

export const earlyEnd = task('earlyEnd', async (ctx) => {
  const body = (item: DurableContext, index: number) =>
    index > 2
      ? item.waitForSignal<string>('never')
      : item.step(async () => (index === 0 ? Promise.reject(new Error('no')) : String(index).repeat(1_500_000)), once);
  const config = { maxConcurrency: 3, completionConfig: { minSuccessful: 2, toleratedFailureCount: 1 } };
  const { all, completionReason } = await ctx.map([0, 3, 1, 2, 4], body, config);
  const items = all.map(({ status, result, error }) => [
    status,
    error ? `${error.name} ${error.message}` : result && createHash('sha256').update(result).digest('hex'),
  ]);
  trace(ctx, JSON.stringify({ completionReason, items }));
  await gate(ctx);
});

class QuotaError extends Error {
  override name = 'QuotaError';
  limit = 5;
}

export const values = task('values', async (ctx) => {
  const fields = (error: any) => [error.name, error.message, error.cause?.name, { ...error.cause }];
  const seen = [
    await ctx.step('date', () => new Date(0)),
    await ctx.step('optional', () => ({ kept: 1, gone: undefined })),
    await ctx.step('big', (step) => (traces.write(`${ctx.task.id}-big`, String(step.attempt)), 1n)).catch(fields),
    await ctx.step('quota', () => Promise.reject(new QuotaError('over')), once).catch(fields),
  ];
  trace(ctx, inspect(seen, { depth: 5, breakLength: Infinity, compact: true }));
  await gate(ctx);
  return seen;
});

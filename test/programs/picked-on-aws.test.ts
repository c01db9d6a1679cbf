import * as awsSdk from '@aws/durable-execution-sdk-js';
import * as awsTesting from '@aws/durable-execution-sdk-js-testing';
import * as taskreelTesting from 'taskreel/testing';
import { expect, it } from 'vitest';
import { runOnBoth, useBothRunners, type Case } from './both-runners.js';
import { describeBatch, describeError } from './interpreter.js';

useBothRunners();

const once = { retryStrategy: () => ({ shouldRetry: false }) };
const fail = (message = 'no') => Promise.reject(new RangeError(message));
const failing = (ctx: any, name = 'bad') => ctx.step(name, () => fail(name), once);
const never = (ctx: any) => ctx.waitForCallback('unanswered', async () => undefined);
const whenSubmitted = (runner: any, name: string) => runner.getOperation(name).waitForData('SUBMITTED');
const shout = { serialize: async (v: string) => `<${v}>`, deserialize: async (v: string) => v.toUpperCase() };
const oddFails = (ctx: any, n: number) => ctx.step(() => (n % 2 ? fail(`item ${n}`) : Promise.resolve(n)), once);
const batch = (config: object, items = [0, 1, 2, 3, 4]): Case['handler'] =>
  function (_, ctx) {
    return ctx.map('m', items, oddFails, { maxConcurrency: 1, ...config }).then(describeBatch);
  };

/** Ends once a step, a callback, a child, a branch and a condition have all begun, none of which ever ends. */
async function leavePending(ctx: any): Promise<void> {
  const begun: Promise<void>[] = [];
  const hang = () => {
    let begin: () => void;
    begun.push(new Promise((resolve) => (begin = resolve)));
    return () => new Promise(() => begin());
  };
  // AWS's SDK waits for the start of a step to be recorded only if the step runs at most once.
  const recorded = { semantics: 'AT_MOST_ONCE_PER_RETRY' };
  const [inChild, inBranch] = [hang(), hang()];
  const operations = [
    ctx.step('step', hang(), recorded),
    ctx.waitForCallback('callback', hang()),
    ctx.runInChildContext('child', (child: any) => child.step('inner', inChild, recorded)),
    ctx.parallel('branches', [(branch: any) => branch.step('inner', inBranch, recorded)]),
    ctx.waitForCondition('condition', hang(), { initialState: 0, waitStrategy: () => ({ shouldContinue: false }) }),
  ];
  for (const operation of operations) operation.catch(() => {});
  await Promise.all(begun);
  await ctx.step('last', async () => 1);
}

class Money {
  cents = 0;
  paidAt?: Date;
  format() {
    return `${this.cents / 100} at ${this.paidAt?.getUTCFullYear()}`;
  }
}

const cases: Record<string, Case | Case['handler']> = {
  'no payload': (event) => ({ event }),
  'a payload': { payload: { at: new Date(0), list: [1] }, handler: (event) => [event, typeof event.at] },
  'no result': () => undefined,
  'an error outside any operation': () => fail(),
  'unnamed operations': async (_, ctx) => [
    await ctx.step(async () => 1),
    await ctx.wait({ minutes: 1, seconds: 1 }),
    await ctx.runInChildContext((child: any) => child.step(undefined, async () => 2)),
    (await ctx.map([1], async (_c: any, n: number) => n)).getResults(),
    (await ctx.parallel([async () => 3])).getResults(),
    await ctx.promise.all([ctx.step(async () => 4)]),
  ],
  'a step that fails': (_, ctx) => failing(ctx),
  "a failed step's error": (_, ctx, sdk) =>
    failing(ctx).catch((e: any) => [describeError(e), e instanceof sdk.StepError, e.cause.name]),
  'the default retries': (_, ctx) => ctx.step('s', () => fail()),
  'a retry strategy that gives up': (_, ctx, sdk) =>
    ctx.step('s', () => fail(), { retryStrategy: sdk.createRetryStrategy({ maxAttempts: 4 }) }),
  'an error that a strategy does not retry': (_, ctx, sdk) =>
    ctx.step('s', () => fail(), { retryStrategy: sdk.createRetryStrategy({ retryableErrors: [/timeout/] }) }),
  'the preset without retries': (_, ctx, sdk) =>
    ctx.step('s', () => fail(), { retryStrategy: sdk.retryPresets.noRetry }),
  "the strategies' delays": (_, _ctx, sdk) => {
    const jitter = sdk.JitterStrategy.NONE;
    const strategies = [
      sdk.createRetryStrategy({ jitter, maxAttempts: 9 }),
      sdk.createRetryStrategy({ jitter, initialDelay: { seconds: 3 }, backoffRate: 1.5, maxDelay: { seconds: 5 } }),
      sdk.createLinearRetryStrategy({ jitter }),
    ];
    const waits = sdk.createWaitStrategy({ jitter, shouldContinuePolling: () => true });
    return [1, 2, 3, 5, 8].map((n) => [...strategies.map((s) => s(new Error('x'), n)), waits({}, n)]);
  },
  'a step that runs at most once per retry': (_, ctx, sdk) =>
    ctx.step('s', async ({ attempt }: any) => (attempt < 2 ? fail() : attempt), {
      semantics: sdk.StepSemantics.AtMostOncePerRetry,
    }),
  withRetry: (_, ctx, sdk) =>
    sdk.withRetry(ctx, 'r', (c: any, attempt: number) => (attempt < 3 ? failing(c) : c.step(async () => attempt)), {
      retryStrategy: () => ({ shouldRetry: true, delay: { seconds: 2 } }),
    }),
  'a custom serdes': async (_, ctx) => [
    await ctx.step('s', async () => 'a', { serdes: shout }),
    await ctx.runInChildContext('c', async () => 'b', { serdes: shout }),
  ],
  'a class serdes': async (_, ctx, sdk) => {
    const serdes = sdk.createClassSerdesWithDates(Money, ['paidAt']);
    const make = async () => Object.assign(new Money(), { cents: 250, paidAt: new Date(0) });
    const money = await ctx.step('s', make, { serdes });
    await ctx.wait({ seconds: 1 });
    return money.format();
  },
  'a condition that holds in the end': (_, ctx, sdk) =>
    ctx.waitForCondition('c', async (n: number) => n + 1, {
      initialState: 0,
      waitStrategy: sdk.createWaitStrategy({ shouldContinuePolling: (n: number) => n < 3 }),
    }),
  'a condition that never holds': (_, ctx, sdk) =>
    ctx.waitForCondition('c', async (n: number) => n + 1, {
      initialState: 0,
      // AWS's runner refuses its own SDK's checkpoint when a later attempt fails.
      waitStrategy: sdk.createWaitStrategy({ maxAttempts: 1, shouldContinuePolling: () => true }),
    }),
  'a check that throws': (_, ctx) =>
    ctx.waitForCondition('c', () => fail(), { initialState: 0, waitStrategy: () => ({ shouldContinue: false }) }),
  'nested children that fail': (_, ctx) =>
    ctx.runInChildContext('a', (a: any) => a.runInChildContext('b', (b: any) => failing(b))).catch(describeError),
  'a child with a subtype and an error mapper': (_, ctx, sdk) =>
    ctx.runInChildContext('a', () => fail(), {
      subType: 'Mine',
      errorMapper: (error: Error) => new sdk.InvokeError(`mapped ${error.message}`),
    }),
  'a virtual child': (_, ctx) =>
    ctx.runInChildContext('v', (c: any) => c.step('s', async () => 1), { virtualContext: true }),
  'promise.all with a failure': (_, ctx) => ctx.promise.all('all', [failing(ctx), never(ctx)]).catch(describeError),
  'promise.any with one success': (_, ctx) =>
    ctx.promise.any('any', [failing(ctx), ctx.runInChildContext((c: any) => c.wait({ seconds: 1 }).then(() => 1))]),
  'promise.any with none': (_, ctx) => ctx.promise.any('any', [failing(ctx, 'a'), failing(ctx, 'b')]),
  'promise.race won by a failure': (_, ctx) => ctx.promise.race('race', [never(ctx), failing(ctx)]),
  'promise.allSettled': async (_, ctx) =>
    (await ctx.promise.allSettled('s', [ctx.step(async () => 1), failing(ctx)])).map((one: any) => [
      one.status,
      one.value ?? one.reason.message,
    ]),
  'an empty map': batch({}, []),
  'a map with a failure and no completion config': batch({}),
  'a map with an empty completion config': batch({ completionConfig: {} }),
  'a map that needs two successes': batch({ completionConfig: { minSuccessful: 2 } }),
  'a map that needs more successes than it gets': batch({ completionConfig: { minSuccessful: 4 } }),
  'a map that tolerates one failure': batch({ completionConfig: { toleratedFailureCount: 1 } }),
  'a map that tolerates a share of failures': batch({ completionConfig: { toleratedFailurePercentage: 40 } }),
  'a flat map': batch({ nesting: 'FLAT', completionConfig: { toleratedFailureCount: 5 } }),
  'a map with named items': batch({ itemNamer: (n: number, i: number) => `n${n}-${i}` }, [2, 4]),
  'a map with its own completion rule': (event, ctx, sdk) => {
    const shouldComplete = ({ failureCount }: any) =>
      failureCount > 1 ? sdk.completeBatch(sdk.CompletionOutcome.FAILED) : sdk.continueBatch();
    return batch({ completionConfig: { shouldComplete } })(event, ctx, sdk);
  },
  'a map with an item serdes': async (_, ctx) =>
    (await ctx.map('m', ['a', 'b'], async (_c: any, item: string) => item, { itemSerdes: shout })).getResults(),
  throwIfError: async (_, ctx) => (await ctx.map('m', [0, 1], oddFails, { maxConcurrency: 1 })).throwIfError(),
  'branches that are abandoned': async (_, ctx) => {
    const result = await ctx.parallel('p', [never, { name: 'quick', func: async () => 1 }], {
      completionConfig: { minSuccessful: 1 },
    });
    await ctx.wait({ seconds: 1 });
    return describeBatch(result);
  },
  'a callback with a heartbeat and a result': {
    handler: async (_, ctx) => (await ctx.createCallback('cb', { heartbeatTimeout: { minutes: 5 } }))[0],
    async drive(runner) {
      const callback = await runner.getOperation('cb').waitForData();
      await callback.sendCallbackHeartbeat();
      await callback.sendCallbackSuccess('{"ok":true}');
    },
  },
  'a callback with no result': {
    handler: async (_, ctx) => typeof (await ctx.waitForCallback('cb', async () => undefined)),
    drive: async (runner) => (await whenSubmitted(runner, 'cb')).sendCallbackSuccess(),
  },
  'a callback with a serdes': {
    handler: (_, ctx) => ctx.waitForCallback('cb', async () => undefined, { serdes: shout }),
    drive: async (runner) => (await whenSubmitted(runner, 'cb')).sendCallbackSuccess('quiet'),
  },
  'a callback that fails with data': {
    handler: async (_, ctx) => (await ctx.createCallback('cb'))[0].catch((e: any) => [describeError(e), e.errorData]),
    async drive(runner) {
      const callback = await runner.getOperation('cb').waitForData();
      await callback.sendCallbackFailure({ ErrorType: 'Declined', ErrorMessage: 'no funds', ErrorData: '{"code":5}' });
    },
  },
  'a callback that times out': (_, ctx) => ctx.waitForCallback('cb', async () => {}, { timeout: { seconds: 1 } }),
  'a callback that misses its heartbeat': async (_, ctx) =>
    (await ctx.createCallback('cb', { heartbeatTimeout: { seconds: 1 } }))[0],
  'a result of undefined': async () => undefined,
  'a result of null': async () => null,
  'a callback that is failed with no error': {
    handler: (_, ctx) => ctx.waitForCallback('cb', async () => {}).catch(describeError),
    drive: async (runner) => (await whenSubmitted(runner, 'cb')).sendCallbackFailure(),
  },
  'operations left pending': {
    async handler(_, ctx) {
      await ctx.createCallback('unanswered');
      await ctx.step('last', async () => 1);
    },
    read: (execution) => execution.getOperations().map((each: any) => [each.getName(), each.getStatus()]),
  },
  'each kind of operation left pending by a result': (_, ctx) => leavePending(ctx),
  'each kind of operation left pending by an error': (_, ctx) => leavePending(ctx).then(() => fail()),
  'each kind of operation left pending by a child': async (_, ctx) => {
    await ctx.runInChildContext('outer', leavePending);
    await ctx.step('after', async () => 1);
  },
  'an invocation left pending': {
    async handler(_, ctx) {
      const [called] = await ctx.createCallback('called');
      ctx.invoke('endless', 'endless', {}).catch(() => {});
      await called;
    },
    drive: (runner) =>
      runner.registerFunction('endless', async () => {
        await runner.getOperation('called').sendCallbackSuccess();
        await new Promise(() => {});
      }),
  },
  'subtypes of its own': {
    async handler(_, ctx) {
      await ctx.step('a', async () => 1, { subType: 'Lookup' });
      await ctx.step('b', async () => 2, { subType: '' });
      await ctx.runInChildContext('c', async () => 3, { subType: '' });
      await ctx.createCallback('d', { subType: 'Approval' });
      await ctx.wait('e', { seconds: 1 });
    },
    read: (execution) => execution.getOperations().map((each: any) => each.getSubType()),
  },
  'a submitter that fails': (_, ctx) => ctx.waitForCallback('cb', () => fail(), once),
  'invoking plain functions': {
    handler: async (_, ctx) => [
      await ctx.invoke('double', { n: 2 }),
      await ctx.invoke('old style', 'callback', {}),
      await ctx.invoke('named', 'broken', {}).catch(describeError),
    ],
    drive: (runner) =>
      runner
        .registerFunction('double', async ({ n }: any) => n * 2)
        .registerFunction('callback', (_event: any, _context: any, done: any) => done(null, 'done'))
        .registerFunction('broken', () => fail()),
  },
};

it.concurrent.for(Object.keys(cases))('treats %s as AWS does', async (name) => {
  const testCase = cases[name]!;
  const { aws, taskreel } = await runOnBoth(typeof testCase === 'function' ? { handler: testCase } : testCase);
  expect(taskreel).toEqual(aws);
});

it("starts its complaint about the outer context as AWS's does", async () => {
  const { aws, taskreel } = await runOnBoth({
    handler: (_, ctx) => ctx.runInChildContext('inner', () => ctx.step(async () => 1)),
  });
  const opening = ({ outcome }: any) => outcome.message.split('. ')[0];
  expect(opening(taskreel)).toBe(opening(aws));
});

it("has every method of AWS's runner, result and operation, and records the same history", async () => {
  const inspect = async ({ LocalDurableTestRunner }: any, handlerFunction: unknown) => {
    const runner = new LocalDurableTestRunner({ handlerFunction });
    const execution = await runner.run();
    const events = execution.getHistoryEvents().filter((event: any) => event.EventType !== 'InvocationCompleted');
    const history = events.map((event: any) => [
      event.EventType,
      event.Name,
      event[`${event.EventType}Details`].Result?.Payload,
    ]);
    return { history, objects: [LocalDurableTestRunner, runner, execution, runner.getOperation('s')] };
  };
  const handler = async (_: unknown, ctx: any) => {
    await ctx.step('s', async ({ attempt }: any) => (attempt < 2 ? fail() : attempt));
    await ctx.wait('w', { seconds: 1 });
    return ctx.runInChildContext('c', (child: any) => failing(child)).catch(() => 'caught');
  };
  const aws = await inspect(awsTesting, awsSdk.withDurableExecution(handler));
  const taskreel = await inspect(taskreelTesting, handler);
  const missing = aws.objects.flatMap((object, index) =>
    [object, Object.getPrototypeOf(object)]
      .flatMap((holder) => Object.entries(Object.getOwnPropertyDescriptors(holder)))
      .filter(([name, { value }]) => typeof value === 'function' && !(name in taskreel.objects[index]))
      .map(([name]) => name),
  );
  // None of these is in the public types.
  const internal = [
    'createDurableApi',
    'createCheckpointApiClient',
    'populateData',
    'handlerFunction',
    'getWaitForCallbackDetails',
    'getCreateCallbackDetails',
  ];
  expect(missing.filter((name) => !internal.includes(name))).toEqual([]);
  expect(taskreel.history).toEqual(aws.history);
});

import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { launch } from '../../../test/support/memory-run.js';
import { inputNote, InputNote } from '../../core/input-notes.js';
import { planRetry } from '../../core/retry/plan.js';
import { MemoryTask } from '../../testing/memory-task.js';
import { durableStarter } from '../../testing/starter.js';
import { completeBatch, continueBatch, createRetryStrategy, defineTask, retryPresets, withRetry } from '../index.js';
import { decodeExactly, encodeExactly } from '../serdes/exact-json.js';
import fc from 'fast-check';

const ask = { reasonCode: 'check', allowedActions: ['ok'] };
const freshId = z.object({ id: z.string().default(() => randomUUID()) });

/** Replays after every checkpoint, and answers each question with `payload`. */
async function play(options, { input = {}, payload = undefined, history = [], ...rest }: any = {}) {
  const warnings: string[] = [];
  const log = (level, _, message) => level === 'warn' && warnings.push(message);
  const start = durableStarter(defineTask({ type: 't', ...options }));
  const task = new MemoryTask(start, { input, host: { log }, replayAfterEveryCheckpoint: true, ...rest });
  if (history.length > 0) task.log.commit(history, []);
  task.log.watch(() =>
    queueMicrotask(() => {
      for (const { id, question } of task.suspensions.pending) {
        if (question!.kind === 'SYSTEM_PAUSED') task.abandon();
        else task.suspensions.answer(id, { actionType: 'ok', payload });
      }
    }),
  );
  const ending: any = await task.run();
  return { ending, result: JSON.parse(ending.resultJson ?? 'null'), entries: task.log.entries, warnings };
}

/** A handler that notes what it is given on each pass. */
function noting(seen: unknown[], last: () => unknown = () => 1) {
  return async (input, ctx) => {
    seen.push(input);
    await ctx.wait({ seconds: 3 });
    return ctx.step(last, { retryStrategy: retryPresets.noRetry });
  };
}

describe("a schema's output", () => {
  it('is stored exactly', () => {
    const values = fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true });
    const roundTrips = (value) => {
      const { json } = encodeExactly(value) as { json: unknown };
      expect(decodeExactly(JSON.parse(JSON.stringify(json)))).toEqual(value);
    };
    fc.assert(fc.property(values, roundTrips), { seed: 1, examples: [[JSON.parse('{"__proto__":[["Date"]]}')]] });
  });

  it('is the same in every replay, and in a retry that keeps no step', async () => {
    const seen: any[] = [];
    const input = freshId.transform(({ id }) => ({ id, at: new Date(), tags: new Set([1n]), none: undefined }));
    const run = (parsed, ctx) => {
      seen.push(parsed);
      return ctx.step(() => Promise.reject(new Error('no')), { retryStrategy: retryPresets.noRetry });
    };
    const { entries } = await play({ input, run });
    await play({ input, run }, { history: planRetry(entries, { taskId: 'again' }).checkpoints });
    expect(seen.length).toBeGreaterThan(3);
    for (const each of seen) expect(each).toStrictEqual(seen[0]);
    expect(seen[0]).toMatchObject({ at: expect.any(Date), tags: new Set([1n]) });
  });

  it('is not checked again, and costs no storage, if it is what was sent', async () => {
    const seen: any[] = [];
    const input = z.object({ a: z.number(), b: z.number() }).refine(() => seen.length === 0);
    const run = noting(seen, () => Promise.reject(new Error('the step')));
    const sent = { input: { b: 1, a: 2 } };
    const { entries } = await play({ input, run }, sent);
    const retry = await play({ input, run }, { ...sent, history: planRetry(entries, { taskId: 'again' }).checkpoints });
    expect(retry.ending.error.message).toBe('the step');
    expect(new Set(seen.map((each) => Object.keys(each).join()))).toEqual(new Set(['b,a']));
    const kinds = (all) => all.map(({ kind, id }) => `${kind} ${id}`);
    expect(kinds(entries)).toEqual(kinds((await play({ run }, sent)).entries));
  });

  it('is made again, with one warning, if it cannot be stored', async () => {
    const seen: any[] = [];
    const input = z.object({ link: z.string().transform((text) => new URL(text)) });
    const { warnings } = await play({ input, run: noting(seen) }, { input: { link: 'https://example.com/' } });
    expect(seen.at(-1).link).toBeInstanceOf(URL);
    expect(warnings).toEqual([expect.stringContaining('an instance of URL at "link"')]);
  });

  it('is made again for a task that began before outputs were recorded, and then stays', async () => {
    const seen: any[] = [];
    const at = Date.now();
    const history = [
      { kind: 'start', id: '1', at, type: 'SUSPENSION', subType: 'Suspension' },
      { kind: 'finish', id: '1', at, status: 'SUCCEEDED', value: '{"actionType":"ok"}' },
      inputNote(InputNote.unrecorded, at),
    ];
    const run = async (input, ctx) => {
      const { payload } = await ctx.suspend({ ...ask, payloadSchema: z.object({ n: z.number().default(7) }) });
      return noting(seen, () => payload.n)(input.id, ctx);
    };
    expect((await play({ input: freshId, run }, { history })).result).toBe(7);
    expect([...new Set(seen)]).toEqual([expect.any(String)]);
  });

  it.each([
    ['changes it', () => freshId],
    ['would refuse it later', (seen) => z.object({}).refine(async () => seen.length === 0)],
  ])('is the same for an answer whose schema %s', async (_, schemaFor) => {
    const seen: any[] = [];
    const run = async (_input, ctx) => noting(seen)(await ctx.suspend({ ...ask, payloadSchema: schemaFor(seen) }), ctx);
    expect((await play({ run })).result).toBe(1);
    expect(seen.length).toBeGreaterThan(1);
    for (const each of seen) expect(each).toStrictEqual(seen[0]);
  });

  it('stays a refusal for an answer that the schema would take later', async () => {
    let looks = 0;
    const payloadSchema = z.object({}).refine(() => looks++ > 0);
    const run = async (_input, ctx) => {
      const outcome = await ctx.suspend({ ...ask, payloadSchema }).catch((error) => error.name);
      await ctx.wait({ seconds: 3 });
      return outcome;
    };
    expect((await play({ run })).result).toBe('SuspensionError');
  });

  it('does not lose to a later deadline by being slow', async () => {
    const payloadSchema = z.object({}).refine(() => sleep(20, true));
    const run = launch(
      (_, ctx) => Promise.race([ctx.suspend({ ...ask, payloadSchema }), ctx.wait({ hours: 1 })]).then(Boolean),
      { skipTime: false },
    );
    await expect.poll(() => run.task.idle).toBe(true);
    run.task.suspensions.answer((await run.question()).suspendId, { actionType: 'ok' });
    run.task.clock.skipTo(Date.now() + 7_200_000);
    expect(await run.result()).toBe(true);
  });
});

describe('a replay does not read the clock again', () => {
  it('for a duration that counts down', async () => {
    let hours = 1;
    const run = async (_input, ctx) => {
      const waits = [ctx.wait({ hours }), ctx.waitForSignal('s', { timeout: { hours } }).catch(() => 'late')];
      hours = -1;
      await waits[0];
      return 'woke';
    };
    expect((await play({ run })).result).toBe('woke');
  });

  it("for withRetry's strategy", async () => {
    let late = false;
    const block = async (inner, attempt) => {
      if (attempt === 1) throw new Error('no');
      late = true;
      await inner.wait({ seconds: 3 });
      return attempt;
    };
    const run = (_input, ctx) => withRetry(ctx, block, { retryStrategy: () => ({ shouldRetry: !late }) });
    expect((await play({ run })).result).toBe(2);
  });

  it("for a batch's shouldComplete", async () => {
    let late = false;
    const item = async (inner, n) => inner.step(() => (late ||= n === 2));
    const shouldComplete = () => (late ? completeBatch() : continueBatch());
    const config = { maxConcurrency: 1, completionConfig: { shouldComplete } };
    const run = async (_input, ctx) => (await ctx.map([0, 1, 2, 3], item, config)).successCount;
    expect((await play({ run })).result).toBe(3);
  });
});

it("runs the user's code in the async context of the call that registered it", async () => {
  const store = new AsyncLocalStorage<string>();
  const seen = new Set<string>();
  const branch = async (ctx, tenant: string) => {
    const note = <T>(what: string, value?: T) => (seen.add(`${what} ${store.getStore() === tenant}`), value);
    const serdes = { serialize: async () => note('serialize', ''), deserialize: async () => note('deserialize') };
    const retryStrategy = () => note('strategy', { shouldRetry: true });
    const work = ({ attempt }) => note('work', attempt === 1 ? new Promise(() => undefined) : 1);
    await ctx.step(work, { retryStrategy, serdes, timeout: { milliseconds: 5 } });
    await ctx.suspend({ ...ask, payloadSchema: z.object({}).refine(() => note('schema', true)) });
    const errorMapper = (error) => note('mapper', error);
    await ctx.runInChildContext(() => Promise.reject(new Error('no')), { errorMapper }).catch(() => undefined);
  };
  const run = (_input, ctx) => ctx.map(['a', 'b', 'c'], (inner, x) => store.run(x, () => branch(inner, x)));
  for (const replayAfterEveryCheckpoint of [false, true]) await play({ run }, { replayAfterEveryCheckpoint });
  const kinds = ['deserialize', 'mapper', 'schema', 'serialize', 'strategy', 'work'];
  expect([...seen].sort()).toEqual(kinds.map((what) => `${what} true`));
});

describe('one warning', () => {
  it('names an option that is ignored, and the likely one', async () => {
    const run = (_input, ctx) =>
      ctx.map([1, 2], (inner) => inner.step(() => 1, { timeoutMs: 10, retries: 2 }), {
        concurrency: 1,
        completionConfig: { minSuccesful: 2 },
      });
    const { warnings, ending } = await play({ run });
    expect(ending.kind).toBe('completed');
    expect(warnings.map((warning) => warning.match(/"\w+"/g)!.join(' '))).toEqual([
      '"concurrency" "maxConcurrency"',
      '"minSuccesful" "minSuccessful"',
      '"timeoutMs" "timeout"',
      '"retries" "retryStrategy"',
    ]);
  });

  it("names a retry strategy's unknown option", async () => {
    const warned = new Promise<Error>((resolve) => process.once('warning', resolve));
    createRetryStrategy({ maxRetries: 1 } as object);
    expect((await warned).message).toMatch(/"maxRetries".*"maxAttempts"/);
  });

  it.each([
    [{ orders: [{ at: new Date(0) }] }, 'a Date at "orders[0].at", .*toISOString'],
    [new Map(), 'a Map, '],
    [new Response(), 'an instance of Response, .*json\\(\\)'],
  ])('names a result that JSON changes (%#)', async (value, words) => {
    const run = (_input, ctx) => ctx.map([1, 2], (inner) => inner.step('load', () => value));
    const pattern = new RegExp(`^Step "load" returned ${words.replace('[0]', '\\[0\\]')}`);
    expect((await play({ run })).warnings).toEqual([expect.stringMatching(pattern)]);
  });

  it('says that a schema changes the concurrency key, unless by a default that the gateway knows', async () => {
    const concurrency = { limit: 1, key: 'input.account' };
    const warningsFor = async (account, input) =>
      (await play({ input: z.object({ account }), concurrency, run: noting([]) }, { input })).warnings;
    expect(await warningsFor(z.string().default('main'), {})).toEqual([]);
    expect(await warningsFor(z.string().toLowerCase(), { account: 'MAIN' })).toEqual([
      expect.stringContaining('changes the concurrency key "input.account"'),
    ]);
  });
});

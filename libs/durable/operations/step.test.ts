import { describe, expect, it } from 'vitest';
import { forever, gate, launch } from '../../../test/support/memory-run.js';
import {
  createClassSerdesWithDates,
  createRetryStrategy,
  createWaitStrategy,
  JitterStrategy,
  retryPresets,
  StepError,
  StepSemantics,
  StepTimeoutError,
  TaskError,
} from '../index.js';
import { keepOutput, stateOf } from '../api/step-state.js';

const threeAttempts = { retryStrategy: createRetryStrategy({ maxAttempts: 3 }) };
const noRetry = { retryStrategy: retryPresets.noRetry };

describe('a step', () => {
  it('commits its start and finish together when it is quick', async () => {
    const run = launch(async (_, ctx) => [await ctx.step(async () => 1), await ctx.step(() => 2)]);
    expect(await run.result()).toEqual([1, 2]);
    const kinds = run.task.log.commits.map(({ entries }) => entries.map(({ kind }) => kind).join());
    expect(kinds.filter(Boolean)).toEqual(['start,finish', 'start,finish']);
  });

  it('parks the task through a long back-off, and keeps one idempotency key', async () => {
    const keys: string[] = [];
    const run = launch(async (_, ctx) => {
      const retryStrategy = createRetryStrategy({ initialDelay: { minutes: 1 }, jitter: JitterStrategy.NONE });
      const attempt = await ctx.step(
        async ({ attempt, idempotencyKey }) => {
          keys.push(idempotencyKey);
          if (attempt < 3) throw new Error('busy');
          return attempt;
        },
        { retryStrategy },
      );
      return [attempt, await ctx.step((step) => keys.includes(step.idempotencyKey))];
    });
    expect(await run.result()).toEqual([3, false]);
    expect(new Set(keys).size).toBe(1);
    expect(run.task.claims.map(({ outcome }) => outcome?.kind)).toEqual(['parked', 'parked', 'completed']);
    expect(run.task.clock.now() - Date.now()).toBeGreaterThan(170_000);
  });

  it('retries an attempt that passes its timeout, aborts it, and ignores its late result', async () => {
    const late = gate<string>();
    let reason: unknown;
    const run = launch(async (_, ctx) =>
      ctx.step(
        async ({ attempt, signal }) => {
          if (attempt === 1) throw new Error('first');
          if (attempt === 3) return (late.open('late'), 'third');
          signal.onabort = () => (reason = signal.reason);
          return late.opened;
        },
        { ...threeAttempts, timeout: { milliseconds: 20 } },
      ),
    );
    expect(await run.result()).toBe('third');
    expect(reason).toBeInstanceOf(StepTimeoutError);
  });

  it('fails when its last attempt never settles', async () => {
    const run = launch(async (_, ctx) => ctx.step('slow', forever, { ...noRetry, timeout: { milliseconds: 5 } }));
    expect(await run.ending).toMatchObject({ error: { message: 'Step "slow" passed its timeout of 5 ms.' } });
  });

  it('is not retried after a TaskError, whose code reaches the failure through any nesting', async () => {
    let attempts = 0;
    const run = launch(async (_, ctx) => {
      const batch = await ctx.map([1], (item) =>
        item.step(() => {
          attempts++;
          throw new TaskError('No credit left.', { code: 'NO_CREDIT' });
        }),
      );
      batch.throwIfError();
    });
    expect(await run.ending).toMatchObject({
      code: 'NO_CREDIT',
      retryable: false,
      error: { message: 'No credit left.' },
    });
    expect(attempts).toBe(1);
  });

  describe('that kills its worker', () => {
    function crashing(config: object, blamedForCrash: boolean, crashes = Infinity) {
      const attempts: number[] = [];
      const run = launch(
        async (_, ctx) =>
          ctx.step(
            'poison',
            async ({ attempt }) => {
              if (attempts.push(attempt) > crashes) return 'done';
              run.task.crash();
              return forever();
            },
            config,
          ),
        { host: { blamedForCrash } },
      );
      return { run, attempts };
    }

    it('fails once its attempts are spent', async () => {
      const { run, attempts } = crashing(threeAttempts, true);
      expect(await run.ending).toMatchObject({ error: { message: expect.stringMatching(/"poison" was interrupted/) } });
      expect(attempts).toEqual([1, 2, 3]);
    });

    it('runs again, whatever its strategy, if it only shared the worker', async () => {
      const { run, attempts } = crashing(noRetry, false, 2);
      expect(await run.result()).toBe('done');
      expect(attempts).toEqual([1, 2, 3]);
    });

    it('is never run twice when it is at-most-once with no retry', async () => {
      const { run, attempts } = crashing({ ...noRetry, semantics: StepSemantics.AtMostOncePerRetry }, false);
      expect(await run.ending).toMatchObject({ kind: 'failed' });
      expect(attempts).toEqual([1]);
    });
  });
});

describe('values', () => {
  it('look the same on the first run and on a replay', async () => {
    class Order {
      placed = { at: new Date(0) };
      year() {
        return this.placed.at.getUTCFullYear();
      }
    }
    class QuotaError extends Error {
      override name = 'QuotaError';
    }
    const passes: unknown[] = [];
    const fields = (error: any) => [error instanceof StepError, error.message, error.cause.name, error.cause.stack];
    const run = launch(async (_, ctx) => {
      const serdes = createClassSerdesWithDates(Order, ['placed.at']);
      passes.push([
        await ctx.step(async () => ({ at: new Date(0), gone: undefined })),
        await ctx.step(async () => undefined),
        (await ctx.step(async () => new Order(), { serdes })).year(),
        await ctx.step(() => Promise.reject(new QuotaError('over')), noRetry).catch(fields),
      ]);
      await ctx.wait({ hours: 1 });
    });
    await run.result();
    const error = [true, 'over', 'QuotaError', expect.stringContaining('step.test.ts')];
    expect(passes[0]).toStrictEqual([{ at: '1970-01-01T00:00:00.000Z' }, undefined, 1970, error]);
    expect(passes).toStrictEqual([passes[0], passes[0]]);
  });

  it.each([
    [1n, 'SERIALIZATION_ERROR', /^Step "render" returned a value that cannot be serialised: .*BigInt/],
    ['é'.repeat(1024), 'LIMIT_EXCEEDED', /^Step "render" returned 2 KiB; the limit is 1 KiB\./],
    ['x'.repeat(1023), 'LIMIT_EXCEEDED', /returned 1025 bytes; the limit is 1024 bytes/],
  ])('that cannot be stored fail their step at once, by name (%#)', async (value, code, message) => {
    let attempts = 0;
    const run = launch(async (_, ctx) => ctx.step('render', async () => (attempts++, value)), {
      limits: { maxResultBytes: 1024 },
    });
    expect(await run.ending).toMatchObject({ code, error: { message: expect.stringMatching(message) } });
    expect(attempts).toBe(1);
  });
});

describe('output', () => {
  it('of a failed attempt is withdrawn, and that of a sibling is kept', async () => {
    const run = launch(async (_, ctx) => {
      await Promise.all([
        ctx.step('sibling', (step) => step.write('kept')),
        ctx.step('draft', async ({ attempt, write }) => {
          await write(`thought ${attempt}`, { name: 'reasoning' });
          for (let count = attempt === 1 ? 20 : 50; count > 0; count--) await write(String(attempt));
          if (attempt === 1) throw new Error('cut');
        }),
      ]);
    });
    await run.result();
    expect(run.text()).toEqual({ sibling: 'kept', reasoning: 'thought 2', draft: '2'.repeat(50) });
  });

  it('of an attempt whose worker died is withdrawn once, wherever the crash comes', async () => {
    for (let crashAt = 1; crashAt <= 4; crashAt++) {
      const run = launch(
        async (_, ctx) =>
          ctx.step('draft', async ({ write }) => {
            for (const token of 'abc') await write(token).then(() => new Promise(setImmediate));
          }),
        { crashAfter: (_, index) => index === crashAt },
      );
      await run.result();
      expect(run.text()).toEqual({ draft: 'abc' });
      expect(run.payloads('TASK_OUTPUT_RESET').length).toBeLessThan(2);
    }
  });

  it('of a step that lost a race is withdrawn, and its later writes are refused', async () => {
    const refused = gate<unknown>();
    const run = launch(async (_, ctx) => {
      await ctx.runInChildContext((child) =>
        Promise.race([
          child.step('loser', async ({ write }) => {
            try {
              for (;;) await write('x').then(() => new Promise(setImmediate));
            } catch (error) {
              refused.open(error);
            }
          }),
          child.step('winner', (step) => step.write('y')),
        ]),
      );
    });
    await run.result();
    expect(await refused.opened).toMatchObject({ name: 'AbortError' });
    expect(run.text()).toEqual({ winner: 'y' });
  });

  it('is split between characters when text is long, and refused when data is', async () => {
    const text = 'a😀\u0001'.repeat(200);
    const run = launch(
      async (_, ctx) => {
        await ctx.step('text', (step) => step.write(text));
        await ctx.step('data', (step) => step.write({ text }));
      },
      { limits: { maxWriteBytes: 64 } },
    );
    expect(await run.ending).toMatchObject({ error: { message: expect.stringMatching(/"data" wrote .*is 64 bytes/) } });
    expect(run.text()).toEqual({ text });
    for (const piece of run.payloads('TASK_OUTPUT')) expect(Buffer.from(piece.text).toString()).toBe(piece.text);
  });

  it('beyond the limit of events fails the task', async () => {
    const run = launch(
      async (_, ctx) =>
        ctx.step(async ({ write }) => {
          for (;;) await write('x');
        }),
      { limits: { maxEvents: 5000 } },
    );
    expect(await run.ending).toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(run.payloads('TASK_OUTPUT')).toHaveLength(4999);
  });

  it('carries on across a crash in a step that saves its place', async () => {
    const config = { ...threeAttempts, [keepOutput]: true };
    const run = launch(
      async (_, ctx) =>
        ctx.step(
          'feed',
          async (step) => {
            const state = stateOf(step);
            for (let next = Number(state.saved.get('next') ?? 0); next < 5; next++) {
              await state.saveWith(new Map([['next', `${next + 1}`]]), () => void step.write(`${next}`));
              await state.save(new Map([['other', undefined]]));
            }
          },
          config,
        ),
      { crashAfter: (_, index) => index === 3 },
    );
    await run.result();
    expect(run.task.claims).toHaveLength(2);
    expect(run.text()).toEqual({ feed: '01234' });
  });
});

describe('waitForCondition', () => {
  const poll = (maxAttempts: number) => ({
    initialState: 0,
    waitStrategy: createWaitStrategy<number>({ maxAttempts, shouldContinuePolling: (state) => state < 3 }),
  });

  it('carries its state across parks and crashes', async () => {
    for (const blamedForCrash of [false, true]) {
      const seen: number[] = [];
      const check = async (state: number) => {
        if (seen.push(state) !== 2) return state + 1;
        await run.until(() => run.task.log.entries.some((entry) => entry.kind === 'start' && entry.attempt === 2));
        run.task.crash();
        return forever();
      };
      const run = launch(async (_, ctx) => ctx.waitForCondition(check, poll(9)), { host: { blamedForCrash } });
      expect(await run.result()).toBe(3);
      expect(seen).toEqual([0, 1, 1, 2]);
    }
  });

  it('fails when its checks are spent', async () => {
    const run = launch(async (_, ctx) => ctx.waitForCondition(async () => 0, poll(2)));
    expect(await run.ending).toMatchObject({ error: { message: 'waitForCondition exceeded maximum attempts (2)' } });
  });
});

import { describe, expect, it } from 'vitest';
import { forever, launch } from '../../../test/support/memory-run.js';
import {
  completeBatch,
  CompletionOutcome,
  continueBatch,
  NestingType,
  retryPresets,
  withRetry,
  type CompletionConfig,
} from '../index.js';

const noRetry = { retryStrategy: retryPresets.noRetry };
const range = (length: number) => Array.from({ length }, (_, index) => index);

describe.each([NestingType.NESTED, NestingType.FLAT])('a %s map', (nesting) => {
  it('keeps to its concurrency across parks and a crash', async () => {
    let most = 0;
    const submitted: number[] = [];
    const run = launch(
      async (_, ctx) => {
        const batch = await ctx.map(range(100), (item, job) => item.waitForCallback(async () => submitted.push(job)), {
          maxConcurrency: 5,
          nesting,
        });
        return batch.successCount;
      },
      {
        crashAfter: ({ entries }) => entries.some(({ kind, id }) => kind === 'start' && id === '1-50-1-1'),
        onClaimEnd: ({ outcome }) => {
          const { suspensions } = run.task;
          most = Math.max(most, suspensions.pending.length);
          if (outcome?.kind === 'parked') for (const { id } of suspensions.pending.slice(-3)) suspensions.succeed(id);
        },
      },
    );
    expect(await run.result()).toBe(100);
    expect(most).toBe(5);
    expect(new Set(submitted).size).toBe(100);
    expect(run.task.claims.map(({ outcome }) => outcome?.kind)).toContain('stopped');
  });

  it('that ends early with big results aborts the rest, and looks the same on a replay', async () => {
    const passes: unknown[] = [];
    const signals: AbortSignal[] = [];
    const big = (index: number) => String(index).repeat(200_000);
    const work = async (index: number, signal: AbortSignal) => {
      if (index === 1) throw new RangeError('bad item');
      return index === 0 || index === 3 ? (signals.push(signal), forever()) : big(index);
    };
    const run = launch(async (_, ctx) => {
      const batch = await ctx.map(range(5), (item, index) => item.step(({ signal }) => work(index, signal), noRetry), {
        completionConfig: { minSuccessful: 2 },
        nesting,
      });
      const errors = batch.getErrors().map((error: any) => [error.name, error.message, error.cause.name]);
      passes.push([batch.all.map(({ status }) => status), batch.completionReason, errors, batch.getResults()]);
      expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
      await ctx.wait({ hours: 1 });
    });
    await run.result();
    const statuses = ['STARTED', 'FAILED', 'SUCCEEDED', 'STARTED', 'SUCCEEDED'];
    const pass = [
      statuses,
      'MIN_SUCCESSFUL_REACHED',
      [['ChildContextError', 'bad item', 'StepError']],
      [big(2), big(4)],
    ];
    expect(passes).toEqual([pass, pass]);
    const { entries } = run.task.log;
    expect(entries.filter(({ kind }) => kind === 'finish')).toHaveLength(
      entries.filter(({ kind }) => kind === 'start').length,
    );
  });
});

describe('a map', () => {
  it('may hold more than one result can', async () => {
    const run = launch(
      async (_, ctx) => {
        const batch = await ctx.map(range(4), async () => 'x'.repeat(200_000));
        await ctx.wait({ hours: 1 });
        return batch.getResults().join('').length;
      },
      { limits: { maxResultBytes: 300_000 } },
    );
    expect(await run.result()).toBe(800_000);
  });

  const secondFailure: CompletionConfig = {
    shouldComplete: ({ items }) => (items[3]?.status ? completeBatch(CompletionOutcome.FAILED) : continueBatch()),
  };

  it.each<[CompletionConfig | undefined, string, number]>([
    [undefined, 'FAILURE_TOLERANCE_EXCEEDED', 2],
    [{ toleratedFailureCount: 1 }, 'FAILURE_TOLERANCE_EXCEEDED', 4],
    [{ toleratedFailurePercentage: 50 }, 'ALL_COMPLETED', 6],
    [{ minSuccessful: 2 }, 'MIN_SUCCESSFUL_REACHED', 3],
    [secondFailure, 'CUSTOM_COMPLETION_FAILED', 4],
  ])('ends as %j says', async (completionConfig, reason, totalCount) => {
    const run = launch(async (_, ctx) => {
      const evenOnly = async (_: unknown, index: number) => (index % 2 ? Promise.reject(new Error('odd')) : index);
      const batch = await ctx.map(range(6), evenOnly, { maxConcurrency: 1, completionConfig });
      return [batch.completionReason, batch.totalCount, batch.status];
    });
    expect(await run.result()).toEqual([reason, totalCount, 'FAILED']);
  });

  it('groups items by count and by size', async () => {
    const run = launch(async (_, ctx) => {
      const itemBatcher = { maxItemsPerBatch: 3, maxItemBytesPerBatch: 12, batchInput: '+' };
      const items = ['a', 'b', 'c', 'd', 'ééééé', 'f'];
      return (
        await ctx.map(items, async (_, batch) => batch.items.join(batch.batchInput), { itemBatcher })
      ).getResults();
    });
    expect(await run.result()).toEqual(['a+b+c', 'd', 'ééééé', 'f']);
  });

  it('nests in parallel branches, which keep their names', async () => {
    const run = launch(
      async (_, ctx) => {
        const batch = await ctx.parallel<unknown>([
          { name: 'squares', func: async (inner) => (await inner.map([2, 3], async (_, n) => n * n)).getResults() },
          async (inner) => (await inner.map([], forever)).completionReason,
        ]);
        return batch.getResults();
      },
      { replayAfterEveryCheckpoint: true },
    );
    expect(await run.result()).toEqual([[4, 9], 'ALL_COMPLETED']);
    const names = run.task.log.entries.flatMap((entry) => (entry.kind === 'start' && entry.name) || []);
    expect(names).toEqual(['squares', 'map-item-0', 'map-item-1', 'parallel-branch-1']);
  });
});

describe('combinators and withRetry', () => {
  it('give the same outcome on a replay', async () => {
    const run = launch(
      async (_, ctx) => {
        const bad = () => ctx.step(() => Promise.reject(new Error('bad')), noRetry);
        const settled = await ctx.promise.allSettled([ctx.step(() => 1), bad()]);
        return [
          settled.map((result) => (result.status === 'rejected' ? result.reason.message : result.value)),
          await ctx.promise.all([ctx.step(() => 1), bad()]).catch((error: any) => error.name),
          await ctx.promise.any([bad(), ctx.step(() => 2)]),
          await ctx.promise.race([ctx.wait({ days: 1 }), ctx.step(() => 3)]),
          await withRetry(ctx, 'block', async (_, attempt) => (attempt < 3 ? Promise.reject(new Error()) : attempt), {
            retryStrategy: retryPresets.linear,
          }),
        ];
      },
      { replayAfterEveryCheckpoint: true },
    );
    expect(await run.result()).toEqual([[1, 'bad'], 'PromiseCombinatorError', 2, 3, 3]);
  });
});

import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as aws from '@aws/durable-execution-sdk-js';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { launch } from '../../test/support/memory-run.js';
import * as ours from './index.js';

const seed = 20_240_607;

it('replays a step that was recorded without the subType that it now has, but not one with another', async () => {
  const replay = async (before: string | undefined) => {
    const first = launch((_, ctx) => ctx.step('a', () => 'recorded', { subType: before }));
    await first.result();
    const history = first.task.log.entries.filter(({ kind }) => kind !== 'note');
    return launch((_, ctx) => ctx.step('a', () => 'run again', { subType: 'Lookup' }), { history });
  };
  expect(await (await replay(undefined)).result()).toBe('recorded');
  expect(await (await replay('Search')).question()).toMatchObject({ reasonCode: 'code_mismatch' });
});

it("backs off as AWS's strategies do", () => {
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.375);
  onTestFinished(() => random.mockRestore());
  const duration = fc.record({ seconds: fc.nat(400) });
  const config = fc.record(
    {
      maxAttempts: fc.nat(9),
      initialDelay: duration,
      maxDelay: duration,
      increment: duration,
      backoffRate: fc.constantFrom(1, 1.5, 3),
      jitter: fc.constantFrom('NONE', 'HALF', 'FULL'),
      retryableErrors: fc.subarray(['busy', /^the/, 'other']),
      retryableErrorTypes: fc.subarray([RangeError, TypeError]),
    },
    { requiredKeys: [] },
  );
  const decisions = (sdk: any, given: object, attempt: number) =>
    [sdk.createRetryStrategy(given), sdk.createLinearRetryStrategy(given), ...Object.values<any>(sdk.retryPresets)].map(
      (strategy) => strategy(new RangeError('too busy'), attempt),
    );
  fc.assert(
    fc.property(config, fc.integer({ min: 1, max: 8 }), (given, attempt) => {
      expect(decisions(ours, given, attempt)).toEqual(decisions(aws, given, attempt));
    }),
    { seed },
  );
});

it('backs off by less than a second when a delay is in milliseconds', () => {
  const strategy = ours.createRetryStrategy({ initialDelay: { milliseconds: 50 }, jitter: ours.JitterStrategy.NONE });
  expect(strategy(new Error(), 2)).toEqual({ shouldRetry: true, delay: { milliseconds: 100 } });
});

it("builds the previews that AWS's SDK builds", () => {
  const value = { id: 1, user: { id: 2, card: { number: '4242' }, tags: ['a'] }, lines: [{ id: 3 }, { sku: null }] };
  const fields = fc.subarray([{ name: 'id' }, { name: 'card' }, { name: 'user.id', match: 'PATH' }, { name: 'lines' }]);
  const mode = fc.constantFrom('INCLUDE_ALL', 'EXCLUDE_ALL');
  const config = fc.record({ mode, include: fields, exclude: fields, mask: fields, maxPreviewBytes: fc.nat(120) });
  fc.assert(
    fc.property(config, (given: any) => {
      expect(ours.buildPreview(value, given)).toEqual(aws.buildPreview(value, given));
    }),
    { seed },
  );
});

it('keeps only large values in files, and reads them on a replay', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'taskreel-serdes-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const defaultSerdes = ours.createFileSystemSerdes(folder, { storageMode: ours.FileSystemSerdesMode.OVERFLOW });
  const run = launch(
    async (_, ctx) => {
      ctx.configureSerdes({ defaultSerdes });
      const values = [await ctx.step(() => 'small'), await ctx.step(() => 'x'.repeat(300_000))];
      await ctx.wait({ hours: 1 });
      return values.map(({ length }) => length);
    },
    { limits: { maxResultBytes: 1000 } },
  );
  expect(await run.result()).toEqual([5, 300_000]);
  expect(await readdir(join(folder, run.task.id))).toHaveLength(1);
});

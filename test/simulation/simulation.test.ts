import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const SEEDS = 200;

function simulate(...flags: (string | number)[]) {
  const args = [fileURLToPath(new URL('run.mjs', import.meta.url)), ...flags.map(String)];
  return new Promise<{ passed: boolean; output: string }>((resolve) => {
    execFile(process.execPath, args, { maxBuffer: 2 ** 26 }, (error, stdout, stderr) =>
      resolve({ passed: !error, output: stdout + stderr }),
    );
  });
}

it(`keeps every invariant through ${SEEDS} seeds of faults`, { timeout: 600_000 }, async () => {
  const { passed, output } = await simulate('--seeds', SEEDS);
  expect(passed, output).toBe(true);
  const { counts } = JSON.parse(output);
  const faults = ['kill', 'freeze', 'drain', 'lost answer', 'late write', 'stale read', 'duplicate delivery'];
  const paths = ['takeover', 'park', 'reset', 'move', 'delete', 'event seen', 'TASK_CANCELLED', 'TASK_FAILED'];
  for (const what of [...faults, ...paths]) expect(counts[what], what).toBeGreaterThan(20);
});

it('replays a seed write for write, whatever ran before it', { timeout: 300_000 }, async () => {
  const traceOfThird = async (from: number) => {
    const { output } = await simulate('--from', from, '--seeds', 4 - from, '--trace');
    return output.slice(output.indexOf('Seed 3\n'), output.lastIndexOf('{"seeds"'));
  };
  const [alone, afterOthers] = await Promise.all([traceOfThird(3), traceOfThird(1)]);
  expect(alone.split('\n').length).toBeGreaterThan(100);
  expect(alone === afterOthers).toBe(true);
});

it.each([
  ['fence', 'invariant 3'],
  ['reset', 'invariant 5'],
  ['wake-up', 'progress'],
  ['purge', 'retention'],
])('notices a broken %s as a breach of %s, and says how to replay it', { timeout: 300_000 }, async (part, promise) => {
  const { passed, output } = await simulate('--seeds', 10, '--sabotage', part);
  expect(passed).toBe(false);
  expect(output).toMatch(new RegExp(`Seed (\\d+) broke ${promise}: .*\\n.*--from \\1 --seeds 1`));
});

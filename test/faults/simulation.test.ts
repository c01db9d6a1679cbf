import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const SEEDS = 200;

function simulate(...flags: (string | number)[]) {
  const args = [fileURLToPath(new URL('../simulation/run.mjs', import.meta.url)), ...flags.map(String)];
  return new Promise<{ passed: boolean; output: string }>((resolve) => {
    execFile(process.execPath, args, { maxBuffer: 2 ** 26 }, (error, stdout, stderr) =>
      resolve({ passed: !error, output: stdout + stderr }),
    );
  });
}

it(`keeps every promise, and reaches every outcome, in ${SEEDS} seeds of faults`, { timeout: 600_000 }, async () => {
  const { passed, output } = await simulate('--from', 1, '--seeds', SEEDS, '--cover');
  expect(passed, output).toBe(true);
});

it('fails a run in which a listed outcome never occurred', async () => {
  const { passed, output } = await simulate('--from', 1, '--seeds', 1, '--cover');
  expect(passed).toBe(false);
  expect(output).toMatch(/^These never occurred: .*limit reached/m);
});

it('takes fresh seeds unless told where to begin, and prints them', async () => {
  const runs = await Promise.all([simulate('--seeds', 1), simulate('--seeds', 1)]);
  const [one, other] = runs.map(({ output }) => /^Seeds (\d+) to \1$/m.exec(output)![1]);
  expect(one).not.toBe(other);
});

it('runs each seed once and alike, in any number of threads', async () => {
  const summaryOf = async (jobs: number) => {
    const { output } = await simulate('--from', 1, '--seeds', 5, '--jobs', jobs);
    return { ...JSON.parse(output.slice(output.lastIndexOf('{"seeds"'))), cpuMsPerSeed: 0 };
  };
  const [one, two] = await Promise.all([summaryOf(1), summaryOf(2)]);
  expect(two).toEqual({ ...one, seeds: 5 });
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

it('catches every sabotage, and says how to replay it', { timeout: 600_000 }, async () => {
  const { passed, output } = await simulate('--from', 1, '--seeds', SEEDS, '--sabotage', 'all');
  expect(passed, output).toBe(true);

  const [, violation, flags] = /^(Seed .*)\n.* -- (.* --sabotage moves-refused)$/m.exec(output)!;
  const replay = await simulate(...flags!.split(' '));
  expect(replay.passed).toBe(false);
  expect(replay.output).toContain(violation);
});

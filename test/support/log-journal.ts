const MAX_LINES = 150;
const lines: string[] = [];

/** Keeps the latest output of every service that this test file started, to print when a test fails. */
export function recordLog(source: string, line: string) {
  lines.push(`[${source}] ${line.slice(0, 2000)}`);
  if (lines.length > MAX_LINES) lines.shift();
  if (process.env.SHOW_LOGS) console.log(lines.at(-1));
}

// Benchmarks use the harness outside vitest.
if (process.env.VITEST) {
  const { beforeEach } = await import('vitest');
  beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(`Service logs:\n${lines.splice(0).join('\n')}`)));
}

import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';

export const tasks = new URL('tasks.ts', import.meta.url);

export const eventually = <T>(check: () => T | Promise<T>, timeout = 40_000) =>
  vi.waitFor(check, { timeout, interval: 20 });

/** What the steps of tasks.ts recorded. */
export function newTrail() {
  const path = join(tmpdir(), `taskreel-trail-${randomUUID()}`);
  writeFileSync(path, '');
  onTestFinished(() => [path, `${path}.open`].forEach((file) => rmSync(file, { force: true })));
  /** The process of each time that `what` happened. */
  const pids = (what: string) =>
    readFileSync(path, 'utf8')
      .split('\n')
      .filter((line) => line.startsWith(`${what} `))
      .map((line) => Number(line.slice(what.length)));
  const reached = (what: string, times = 1) =>
    eventually(() => {
      if (pids(what).length < times) throw new Error(`"${what}" has not happened ${times} times.`);
      return pids(what)[times - 1]!;
    });
  return { input: { trail: path }, pids, reached, open: () => writeFileSync(`${path}.open`, '') };
}

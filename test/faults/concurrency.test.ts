import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { startStack } from '../support/stack.js';
import { newTrail } from '../survival/trail.js';

it('keeps 1,000 tasks over 10 keys within a limit of 2, and finishes all, while workers and orchestrators are killed', async () => {
  const tasks = new URL('limited-task.ts', import.meta.url);
  const stack = await startStack({ tasks, workers: 3, orchestrators: 2, settings: { leaseMs: 1000 } });
  onTestFinished(() => stack.stop());
  const { trail } = newTrail().input;
  const victims = [...stack.workers, ...stack.orchestrators];
  const order = fc.sample(fc.nat(victims.length - 1), { seed: 6, numRuns: 15 });
  let done = false;
  let kills = 0;
  const killing = (async () => {
    for (const victim of order) {
      await sleep(300);
      if (done) return;
      kills += 1;
      await victims[victim]!.restart();
    }
  })();

  await Promise.all(
    Array.from({ length: 10 }, async (_, key) => {
      const ids = [];
      for (let count = 0; count < 100; count++) ids.push(await stack.create('limited', { key, trail }));
      for (const taskId of ids) await stack.result(taskId);
    }),
  );
  done = true;
  await killing;

  const lines = readFileSync(trail, 'utf8').trim().split('\n');
  const underWay = Array.from({ length: 10 }, () => new Set<string>());
  let most = 0;
  for (const [what, key, taskId] of lines.map((line) => line.split(' '))) {
    const ofKey = underWay[Number(key)]!;
    if (what === 'enter') most = Math.max(most, ofKey.add(taskId!).size);
    else ofKey.delete(taskId!);
  }
  expect(most).toBe(2);
  expect(new Set(lines.filter((line) => line.startsWith('leave'))).size).toBe(1000);
  expect(kills).toBeGreaterThanOrEqual(3);
});

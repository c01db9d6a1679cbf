import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { eventually, newTrail } from '../survival/trail.js';
import { stackWith } from './installation.js';

const tasks = new URL('flow-tasks.ts', import.meta.url);
const linesOf = (trail: string) => (existsSync(trail) ? readFileSync(trail, 'utf8').split('\n').slice(0, -1) : []);

it('runs tasks side by side, and blames none, although their worker dies three times under them', async () => {
  const stack = await stackWith({ tasks, settings: { leaseMs: 1000 } });
  const { trail } = newTrail().input;
  const ids = await Promise.all(Array.from({ length: 20 }, () => stack.create('patient', { trail })));
  const allReach = (attempt: string) =>
    eventually(() => expect(linesOf(trail).filter((line) => line === attempt)).toHaveLength(20));
  await allReach('1');
  await stack.workers[0]!.restart();
  await allReach('2');
  await stack.workers[0]!.restart();
  await allReach('3');
  await stack.workers[0]!.kill();
  writeFileSync(`${trail}.go`, '');
  await stack.workers[0]!.restart();
  await Promise.all(ids.map((taskId) => stack.result(taskId)));
});

it('starts every held task once, with owners taking turns, while orchestrators are killed', async () => {
  const stack = await stackWith({ tasks, orchestrators: 2, settings: { leaseMs: 1000, concurrency: 4 } });
  const { trail } = newTrail().input;
  await stack.workers[0]!.kill();
  for (const owner of ['ann', 'bob']) {
    const token = await stack.token(owner);
    const bodies = Array.from({ length: 60 }, (_, at) => ({
      clientRequestId: `${at}`,
      taskType: 'chore',
      input: { trail },
    }));
    await Promise.all(bodies.map((body) => stack.request('/tasks', { body, token })));
  }
  await stack.workers[0]!.restart();
  for (const [at, orchestrator] of stack.orchestrators.entries()) {
    await eventually(() => expect(linesOf(trail).length).toBeGreaterThan(20 + 30 * at));
    await orchestrator.restart();
  }
  await eventually(() => expect(new Set(linesOf(trail)).size).toBe(120));
  expect(linesOf(trail)).toHaveLength(120);
  const annsOfFirstHalf = linesOf(trail).filter((line, at) => at < 60 && line.startsWith('ann')).length;
  expect(Math.abs(annsOfFirstHalf - 30)).toBeLessThanOrEqual(3);
});

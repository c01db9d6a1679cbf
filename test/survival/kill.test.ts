import { afterAll, beforeAll, expect, it } from 'vitest';
import { emptyTaskView, reduceTask, TaskreelClient } from '../../libs/client/index.js';
import type { TaskEvent } from '../../protocol/events.js';
import { startStack, type Stack } from '../support/stack.js';
import { eventually, newTrail, tasks } from './trail.js';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ tasks, workers: 2, settings: { leaseMs: 1000, parkAfterMs: 50 } });
});
afterAll(() => stack.stop());

const workerWith = (pid: number) => stack.workers.find((worker) => worker.pid === pid)!;
const textOf = (events: TaskEvent[]) => events.reduce(reduceTask, emptyTaskView).text.write;

function follow(taskId: string) {
  const events: TaskEvent[] = [];
  const client = new TaskreelClient({ baseUrl: stack.url, token: () => stack.token() });
  const ended = (async () => {
    for await (const event of client.observe(taskId)) events.push(event);
  })();
  const hearsFrom = (pid: number) => {
    const known = events.length;
    return eventually(() => expect(textOf(events.slice(known))).toContain(`${pid}:`));
  };
  return { events, ended, hearsFrom };
}

it('finishes a streaming task through kill -9 of its worker, the gateway, the orchestrator and the broker', async () => {
  const trail = newTrail();
  const taskId = await stack.create('story', trail.input);
  const viewer = follow(taskId);
  const first = await trail.reached('write');
  await viewer.hearsFrom(first);

  const restarted = workerWith(first).restart();
  const second = await trail.reached('write', 2);
  await viewer.hearsFrom(second);
  await Promise.all([restarted, stack.gateways[0]!.restart(), stack.orchestrators[0]!.restart()]);
  await stack.broker.restart();
  await stack.ready();
  trail.open();
  await viewer.ended;

  const result = await stack.result(taskId);
  // The broker's restart may outlast the lease, and then there is a third attempt.
  const last = trail.pids('write').at(-1);
  expect(second).not.toBe(first);
  expect(result).toMatch(new RegExp(`^${last}:0 (${last}:\\d+ )+$`));
  expect(textOf(viewer.events)).toBe(result);
  expect(viewer.events).toEqual(await stack.events(taskId));
  expect(viewer.events.filter((event) => event.type === 'TASK_STARTED')).toHaveLength(1);
  expect([trail.pids('outline'), trail.pids('publish')]).toEqual([[first], [last]]);
});

it('keeps the lease through a slow step, and takes nothing more from an owner that was frozen past it', async () => {
  const trail = newTrail();
  const taskId = await stack.create('story', trail.input);
  const viewer = follow(taskId);
  const owner = await trail.reached('write');
  // 250 tokens, 20 ms apart, take five leases.
  await eventually(() => expect(textOf(viewer.events)).toContain(':250 '));
  expect(trail.pids('write')).toEqual([owner]);

  workerWith(owner).freeze();
  const heir = await trail.reached('write', 2);
  await viewer.hearsFrom(heir);
  workerWith(owner).thaw();
  expect(await trail.reached('aborted')).toBe(owner);
  trail.open();
  await viewer.ended;

  const afterReset = viewer.events.slice(viewer.events.findIndex((event) => event.type === 'TASK_OUTPUT_RESET'));
  expect(textOf(afterReset)).not.toContain(`${owner}:`);
  expect(textOf(viewer.events)).toBe(await stack.result(taskId));
  expect(trail.pids('publish')).toEqual([heir]);
});

it('starts a task accepted with no orchestrator, and wakes one whose timer fell due while the broker was dead', async () => {
  const trail = newTrail();
  const asleep = await stack.create('sleeper', { ...trail.input, ms: 1000 });
  await eventually(async () => expect((await stack.request(`/tasks/${asleep}`)).body.waitingOn).not.toEqual([]));
  await stack.orchestrators[0]!.kill();
  const waiting = await stack.create('slow', trail.input);
  await stack.broker.kill();
  await Promise.all([stack.orchestrators[0]!.restart(), stack.broker.restart()]);
  await stack.ready();

  await Promise.all([stack.result(asleep), stack.result(waiting)]);
  expect([trail.pids('before').length, trail.pids('after').length, trail.pids('work').length]).toEqual([1, 1, 1]);
});

it("keeps one task's stray rejection or exception from its neighbours", async () => {
  const trail = newTrail();
  await stack.workers[1]!.kill();
  const neighbour = await stack.create('gated', trail.input);
  const pid = await trail.reached('hold');

  expect(await stack.run('careless', { how: 'reject' })).toBe('survived');
  const thrown = await stack.events(await stack.create('careless', { how: 'throw' }));
  expect(thrown.at(-1)!.payload).toMatchObject({ code: 'UNCAUGHT_EXCEPTION', message: 'thrown from a timer' });
  trail.open();
  expect(await stack.result(neighbour)).toBe(pid);
  expect(trail.pids('hold')).toEqual([pid]);
});

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import type { TaskEvent } from '../../protocol/events.js';
import { startStack, type Stack } from '../support/stack.js';
import { traceIn } from './trace.js';

vi.setConfig({ maxConcurrency: 50, testTimeout: 300_000 });

const folder = mkdtempSync(join(tmpdir(), 'taskreel-traces-'));
const traces = traceIn(folder);
const tasks = new URL('tasks.ts', import.meta.url);
let stack: Stack;

/**
 * Each story is a generator. Its first part brings a task to the point of interest. Once all have yielded, the one
 * worker that runs them is killed and another starts; the rest of each story is its test.
 */
const stories: { story: AsyncGenerator<void, void>; beginning?: Promise<unknown> }[] = [];

function acrossKill(name: string, tell: () => AsyncGenerator<void, void>): void {
  const entry: (typeof stories)[number] = { story: tell() };
  stories.push(entry);
  it.concurrent(name, async () => {
    await entry.beginning;
    expect((await entry.story.next()).done).toBe(true);
  });
}

beforeAll(async () => {
  stack = await startStack({ tasks, settings: { leaseMs: 2000 }, env: { WORKER: 'first', TRACES: folder } });
  await Promise.allSettled(stories.map((entry) => (entry.beginning = entry.story.next())));
  await stack.workers[0]!.kill();
  await stack.addWorker({ env: { WORKER: 'second' } });
}, 300_000);

afterAll(async () => {
  await stack?.stop();
  rmSync(folder, { recursive: true, force: true });
});

const messageOf = (event: TaskEvent) => (event.type === 'TASK_MESSAGE' ? event.payload.message : '');
const untilReady = (id: string) => stack.events(id, (event) => messageOf(event) === 'ready');
const lastEvent = async (id: string, until?: TaskEvent['type']): Promise<any> => (await stack.events(id, until)).at(-1);
/** A step that a lost lease cut off may run again, so repeats on one worker do not count. */
const traceOf = (id: string) => [...new Set(traces.read(id))];

async function ready(type: string, input?: object): Promise<string> {
  const id = await stack.create(type, input);
  await untilReady(id);
  return id;
}

async function post(path: string, body: unknown, token?: null) {
  const response = await stack.request(path, { body, token });
  expect(response.status, `${path}: ${JSON.stringify(response.body)}`).toBeLessThan(300);
  return response.body;
}

const toCallback = (id: string, verb: string, body: unknown = {}) => post(`/callbacks/${id}/${verb}`, body, null);

async function answer(id: string, actionType: string, payload?: object) {
  const { suspendId } = (await lastEvent(id, 'TASK_SUSPENDED')).payload;
  const { status } = await post(`/tasks/${id}/actions`, { clientActionId: 'one', suspendId, actionType, payload });
  expect(status).toBe('ACCEPTED');
}

/** Waits until the task has announced this many callbacks, and gives all that it has announced by then. */
async function callbacksOf(id: string, count: number): Promise<string[]> {
  const ids = new Set<string>();
  const collect = (event: TaskEvent) => {
    if (messageOf(event).startsWith('callback ')) ids.add(messageOf(event).slice('callback '.length));
    return ids.size >= count;
  };
  const cursor = (await stack.events(id, collect)).at(-1)!.eventId;
  (await stack.request(`/tasks/${id}/events?afterEventId=${cursor}&maxEvents=500`)).body.events.forEach(collect);
  return [...ids];
}

const plainRuns = [
  ['steps', {}, ['before', 'gate', 'after'], ['first: before', 'second: after']],
  ['contexts', {}, ['closed', ['open', 'gate']], ['first: entered', 'first: closed', 'first: open']],
  [
    'combinators',
    {},
    ['race', 'any', ['all', 'gate'], ['rejected', 'fulfilled']],
    ['first: race', 'first: any', 'first: all'],
  ],
  ['map', {}, ['a', 'gate', 'b'], ['first: a', 'second: b']],
  ['map', { nesting: 'FLAT' }, ['a', 'gate', 'b'], ['first: a', 'second: b']],
  ['parallel', {}, [['gate', 'good'], ['no']], ['first: bad', 'second: good']],
] as const;

for (const [type, input, result, trace] of plainRuns) {
  acrossKill(`goes on with ${type} ${JSON.stringify(input)} and repeats nothing that finished`, async function* () {
    const id = await ready(type, input);
    yield;
    expect(await stack.result(id)).toEqual(result);
    expect(traceOf(id)).toEqual(trace);
  });
}

acrossKill('does not repeat a cut-off attempt of an at-most-once step', async function* () {
  const id = await ready('atMostOnce');
  yield;
  expect(await stack.result(id)).toBe('StepInterruptedError');
});

acrossKill('keeps the count and the delay of a retry that parked', async function* () {
  const id = await ready('retry');
  yield;
  const attempts = await stack.result(id);
  const times = traces.read(id).map((line) => Number(line.split(' ')[1]));
  expect(attempts).toBe(times.length);
  expect(times[1]! - times[0]!).toBeGreaterThanOrEqual(4000);
});

acrossKill('does not cut a wait short', async function* () {
  const id = await ready('wait');
  yield;
  expect(await stack.result(id)).toBeGreaterThanOrEqual(6000);
});

acrossKill("keeps a condition's state", async function* () {
  const id = await ready('condition');
  yield;
  expect((await stack.result(id)).join()).toMatch(/^(first,){2,}second$/);
});

acrossKill('delivers callbacks that were answered before the kill and after it', async function* () {
  const [early, late] = await Promise.all([ready('callback'), ready('callback')]);
  await toCallback((await callbacksOf(early, 1))[0]!, 'succeed', { paid: true });
  yield;
  await toCallback((await callbacksOf(late, 1))[0]!, 'fail', { message: 'declined' });
  expect(await stack.result(early)).toBe('{"paid":true}');
  expect(await stack.result(late)).toEqual(['CallbackExternalError', 'declined']);
});

acrossKill('times out a callback that nobody answers, and one that sends no heartbeat', async function* () {
  const ids = await Promise.all(
    ['timeout', 'heartbeatTimeout'].map((key) => ready('callback', { [key]: { seconds: 4 } })),
  );
  yield;
  expect(await Promise.all(ids.map((id) => stack.result(id)))).toEqual([
    ['CallbackTimeoutError', 'Callback timed out'],
    ['CallbackTimeoutError', 'Callback timed out on heartbeat'],
  ]);
});

acrossKill('keeps a callback open past its heartbeat time-out while heartbeats come', async function* () {
  const id = await ready('callback', { heartbeatTimeout: { seconds: 8 } });
  const [callbackId] = await callbacksOf(id, 1);
  const beating = (async () => {
    for (const end = Date.now() + 9000; Date.now() < end; await sleep(500)) await toCallback(callbackId!, 'heartbeat');
    await toCallback(callbackId!, 'succeed', 1);
  })();
  yield;
  await beating;
  expect(await stack.result(id)).toBe('1');
});

async function parentAndChild(waits: boolean): Promise<[string, string]> {
  const id = await ready('parent', { waits });
  await vi.waitUntil(() => traces.read(id).length > 0, { timeout: 60_000 });
  await untilReady(traces.read(id)[0]!);
  return [id, traces.read(id)[0]!];
}

acrossKill("starts a child task once, for its parent's owner", async function* () {
  const [id, childId] = await parentAndChild(false);
  yield;
  expect(await stack.result(id)).toBe('alice');
  expect(traceOf(id)).toEqual([childId]);
});

acrossKill('cancels a child task with its parent', async function* () {
  const [id, childId] = await parentAndChild(true);
  yield;
  await post(`/tasks/${id}/cancel`, {});
  expect([(await lastEvent(id)).type, (await lastEvent(childId)).type]).toEqual(['TASK_CANCELLED', 'TASK_CANCELLED']);
});

acrossKill('asks a question once, and delivers its answer or its expiry', async function* () {
  const [id, expiring] = await Promise.all([ready('question'), ready('question', { timeout: { seconds: 4 } })]);
  yield;
  await answer(id, 'approve', { note: 'fine' });
  expect([await stack.result(id), await stack.result(expiring)]).toEqual([{ note: 'fine' }, 'SuspensionExpiredError']);
  expect((await stack.events(id)).filter(({ type }) => type === 'TASK_SUSPENDED')).toHaveLength(1);
});

acrossKill('hands out each signal once, in order', async function* () {
  const id = await stack.create('signals');
  const signal = (n: number) => post(`/tasks/${id}/signals/note`, { clientSignalId: `s${n}`, payload: n });
  for (const n of [1, 2, 2, 3]) await signal(n);
  await untilReady(id);
  yield;
  expect(await stack.result(id)).toEqual([1, 2, 3, 'SignalTimeoutError']);
});

acrossKill('pauses once for changed code, names the step, and resumes when it is mended', async function* () {
  const id = await ready('changed');
  yield;
  await lastEvent(id, 'TASK_SUSPENDED');
  const { body } = await stack.request(`/tasks/${id}`, { token: await stack.token('ops', { operator: true }) });
  expect(body.waitingOn.find(({ kind }) => kind === 'question').question).toMatchObject({
    kind: 'SYSTEM_PAUSED',
    interaction: { expected: 'step "charge"', found: 'step "refund"' },
  });
  traces.write(id, 'mended');
  expect(await stack.result(id)).toEqual(['charge', 'gate']);
  expect(traceOf(id)).toEqual(['first: charge', 'mended']);
  expect((await stack.events(id)).filter(({ type }) => type === 'TASK_SUSPENDED')).toHaveLength(1);
});

acrossKill('follows the first winner of a race between an approval and a deadline', async function* () {
  const race = async (afterMs: number) => {
    const id = await stack.create('closeCall');
    await sleep(Date.parse((await lastEvent(id, 'TASK_SUSPENDED')).createdAt) + afterMs - Date.now());
    await answer(id, 'approve');
    await untilReady(id);
    return id;
  };
  const ids = await Promise.all([0, 900, 970, 1000, 1100].map(race));
  yield;
  for (const id of ids) {
    const winner = await stack.result(id);
    expect(traceOf(id)).toEqual([`first: ${winner}`, `second: ${winner}`]);
  }
});

acrossKill('gives each branch its own steps when the replay has other timing', async function* () {
  const id = await ready('branches');
  yield;
  expect(await stack.result(id)).toEqual(['a', 'b', 'c'].map((name) => [`${name}1`, `${name}2`]));
  expect(traceOf(id).sort()).toEqual(['first: a1', 'first: b1', 'first: c1']);
});

acrossKill('loses no wake-up when twenty callbacks end together as the task parks', async function* () {
  yield;
  for (let round = 0; round < 3; round++) {
    const id = await stack.create('jobs', { count: 20 });
    await Promise.all((await callbacksOf(id, 20)).map((callbackId) => toCallback(callbackId, 'succeed', 1)));
    expect(await stack.result(id)).toHaveLength(20);
    expect(traces.read(id)).toEqual(['second: after']);
  }
});

acrossKill("keeps to a map's cap on outstanding jobs", async function* () {
  const id = await stack.create('jobs', { count: 100, maxConcurrency: 5 });
  let finished = 0;
  async function finishJobsUpTo(count: number) {
    while (finished < count) {
      const outstanding = (await callbacksOf(id, Math.min(100, finished + 5))).slice(finished);
      expect(outstanding.length).toBeLessThanOrEqual(5);
      finished += (await Promise.all(outstanding.slice(0, 4).map((job) => toCallback(job, 'succeed', 1)))).length;
    }
  }
  await finishJobsUpTo(40);
  yield;
  await finishJobsUpTo(100);
  expect(await stack.result(id)).toHaveLength(100);
  expect(await callbacksOf(id, 100)).toHaveLength(100);
});

/** What the handler saw on the first worker, which must be what it saw on the second. */
function seenOnBoth(id: string): string {
  const seen = traceOf(id)[0]!.slice('first: '.length);
  expect(traceOf(id)).toEqual([`first: ${seen}`, `second: ${seen}`]);
  return seen;
}

acrossKill('replays a map with large results that ended early exactly as it was', async function* () {
  const id = await ready('earlyEnd');
  yield;
  await stack.result(id);
  const { completionReason, items } = JSON.parse(seenOnBoth(id));
  expect(completionReason).toBe('MIN_SUCCESSFUL_REACHED');
  expect(items.slice(0, 4).map(([status]: string[]) => status)).toEqual([
    'FAILED',
    'STARTED',
    'SUCCEEDED',
    'SUCCEEDED',
  ]);
});

acrossKill('decodes values and errors alike on both passes, and refuses a bigint at once', async function* () {
  const id = await ready('values');
  yield;
  const [, , big, quota] = await stack.result(id);
  expect(seenOnBoth(id)).toContain("'1970-01-01T00:00:00.000Z', { kept: 1 }");
  expect(big[1]).toMatch(/Step "big" returned a value that cannot be serialised/);
  expect(traces.read(`${id}-big`)).toEqual(['1']);
  expect(quota.slice(0, 3)).toEqual(['StepError', 'over', 'QuotaError']);
});

it.concurrent('fails a step that kills its worker three times, and spares the tasks beside it', async () => {
  const worker = await stack.addWorker({ tasks: new URL('poison-tasks.ts', import.meta.url) });
  const bystanders = await Promise.all([ready('bystander'), ready('bystander')]);
  const id = await stack.create('poison');
  const endings = Promise.all([lastEvent(id), ...bystanders.map((other) => stack.result(other))]);
  // A restarted worker may die before it is seen to be ready.
  while (await Promise.race([endings.then(() => false), worker.exited.then(() => true)])) {
    await worker.restart().catch(() => undefined);
  }
  const [last, ...results] = await endings;
  expect(last).toMatchObject({ type: 'TASK_FAILED', payload: { message: expect.stringMatching(/"crash".*crashed/) } });
  expect(traces.read(id)).toEqual(['1', '2', '3']);
  expect(results).toEqual(['unharmed', 'unharmed']);
});

import { defineTask, TaskError } from 'taskreel';
import { defineAgent } from 'taskreel/agent';
import { expect, it, onTestFinished } from 'vitest';
import { TaskreelClient, type BulkAction } from '../../libs/client/index.js';
import { mockModel } from '../agents/mock-model.js';
import { callerAt } from '../gateway/contract.js';
import { storeOf } from '../support/store.js';
import { runCli } from '../support/test-process.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();

type Stack = Awaited<ReturnType<typeof start>>;

const operatorOf = (stack: Stack) => new TaskreelClient({ baseUrl: stack.url, token: stack.operator });
const several = <Value>(count: number, make: (index: number) => Promise<Value>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

async function ended(client: TaskreelClient, { bulkActionId }: BulkAction) {
  await eventually(async () => expect((await client.getBulkAction(bulkActionId)).endedAt).toBeDefined());
  return client.getBulkAction(bulkActionId);
}

function provider() {
  const state = { down: true, calls: [] as number[] };
  const reply = defineTask({
    type: 'reply',
    run: ({ n = 0 }: { n?: number }, ctx) =>
      ctx.step('call', async () => {
        if (state.down) throw new TaskError('The provider is down.', { code: 'PROVIDER_DOWN' });
        state.calls.push(n);
      }),
  });
  return { state, reply };
}

async function fail(stack: Stack, count: number, type = 'reply', token?: string) {
  const ids = await several(count, (n) => stack.create(type, { n }, { tags: ['batch'] }, token));
  const endOf = async (id: string) => (await stack.request(`/tasks/${id}`, { token: stack.operator })).body.errorCode;
  await eventually(async () => expect(await Promise.all(ids.map(endOf))).not.toContain(undefined));
  return ids;
}

const retry = { action: 'retry', filter: { status: 'FAILED' } } as const;

it('handles an incident from the command line: find, pause, count, retry, resume', async () => {
  const { state, reply } = provider();
  const caller = defineTask({ type: 'caller', run: (_, ctx) => ctx.invoke('reply', { n: 99 }) });
  const stack = await start({ tasks: [reply, caller] });
  const client = operatorOf(stack);
  const cli = (...args: string[]) => runCli(args, { env: { TASKREEL_URL: stack.url, TASKREEL_TOKEN: stack.operator } });
  const [first] = await fail(stack, 30);
  await fail(stack, 1, 'caller');

  const found = await cli(
    'list',
    '--error-code=PROVIDER_DOWN',
    '--tag=batch',
    '--type=reply',
    '--ended-after=10m',
    '-n99',
  );
  expect(found.stdout.match(/task_/g)).toHaveLength(30);
  await cli('pause', 'reply');
  expect((await cli('bulk', 'retry', '--status', 'failed')).stdout).toMatch(
    /^32 match, and 1 .*\n {2}1 skipped: It is a child/,
  );
  expect(await client.listBulkActions()).toEqual([]);
  expect((await cli('bulk', 'retry', '--status', 'failed', '--yes')).stdout).toMatch(
    /^COMPLETED: 31 of 32 done, 1 skipped/,
  );

  const { retriedAsTaskId } = await client.getTask(first!);
  expect(await client.getTask(retriedAsTaskId!)).toMatchObject({
    ...{ retryOfTaskId: first, tags: ['batch'], ownerId: 'alice' },
    waitingOn: [{ kind: 'paused', taskType: 'reply' }],
  });
  await eventually(async () => expect((await client.listTasks({ waitingOn: 'paused' })).tasks).toHaveLength(31));
  state.down = false;
  await cli('resume', 'reply');
  await eventually(() => expect(new Set(state.calls).size).toBe(31));

  const again = await ended(client, await client.startBulkAction(retry));
  expect(again).toMatchObject({ done: 0, skipped: 32 });
  expect(again.reasons).toContainEqual({ outcome: 'skipped', reason: 'It was already retried.', count: 31 });
  expect(state.calls).toHaveLength(31);
});

it('fixes the set on acceptance, and retries each task once when two actions overlap and an orchestrator is cut off', async () => {
  const { state, reply } = provider();
  const stack = await start({ tasks: [reply], settings: { leaseMs: 1000 } });
  const client = operatorOf(stack);
  const ids = await fail(stack, 60);
  await stack.orchestrator!.stop();
  const one = await client.startBulkAction({ ...retry, clientRequestId: 'one' });
  const two = await client.startBulkAction(retry);
  state.down = false;
  const dying = await stack.addOrchestrator({ graceMs: 0 });
  await eventually(() => expect(state.calls.length).toBeGreaterThan(0));
  await dying.stop();
  await stack.addOrchestrator();

  const results = [await ended(client, one), await ended(client, two)];
  expect(results.map(({ done, skipped }) => done + skipped)).toEqual([60, 60]);
  await eventually(() => expect(new Set(state.calls).size).toBe(60));
  expect((await client.listTasks({ limit: 200 })).tasks).toHaveLength(120);
  const { outcomes } = (await callerAt(stack.url)(`/bulk-actions/${one.bulkActionId}/outcomes`, { operator: true }))
    .body;
  expect(outcomes.map(({ taskId }: any) => taskId).sort()).toEqual(ids.sort());
  expect(await client.listBulkOutcomes(one.bulkActionId, { offset: 20, limit: 10 })).toEqual({
    outcomes: outcomes.slice(20, 30),
    nextOffset: 30,
  });

  expect(await client.startBulkAction({ ...retry, clientRequestId: 'one' })).toEqual(results[0]);
  await expect(client.startBulkAction({ ...retry, action: 'delete', clientRequestId: 'one' })).rejects.toMatchObject({
    code: 'IDEMPOTENCY_CONFLICT',
  });
});

it("retries only a conversation's newest turn, and counts its tokens in the overview", async () => {
  let down = true;
  const model = mockModel(() => {
    if (down) throw new TaskError('The provider is down.', { code: 'PROVIDER_DOWN' });
    return { text: 'Hello' };
  });
  const stack = await start({ tasks: [defineAgent({ type: 'support', model })] });
  const client = operatorOf(stack);
  for (const message of ['one', 'two'])
    await stack.end(await stack.create('support', { message }, { conversationId: 'c' }));
  await eventually(async () => expect((await client.listTasks(retry.filter)).tasks).toHaveLength(2));
  down = false;

  const { bulkActionId } = await ended(client, await client.startBulkAction(retry));
  expect((await client.listBulkOutcomes(bulkActionId)).outcomes).toMatchObject([
    { outcome: 'skipped', reason: expect.stringContaining('newest turn') },
    { outcome: 'done' },
  ]);
  const usage = { inputTokens: 10, outputTokens: 5 };
  await eventually(async () => expect((await client.getOverview()).taskTypes).toMatchObject([{ failed: 2, usage }]));
});

it('stops after the part that is under way, and says which tasks it left', async () => {
  const stack = await start({ tasks: [provider().reply] });
  const client = operatorOf(stack);
  await fail(stack, 30);
  await stack.orchestrator!.stop();
  const request = { action: 'delete', filter: { tag: 'batch' } } as const;
  const [unbegun, begun] = [await client.startBulkAction(request), await client.startBulkAction(request)];
  const { bulk } = await storeOf(stack.settings);
  await bulk.amend((await bulk.get(begun.bulkActionId))!, () => ({ begun: true }));

  expect(await client.stopBulkAction(unbegun.bulkActionId)).toMatchObject({ status: 'STOPPED', done: 0 });
  expect(await client.stopBulkAction(begun.bulkActionId)).toMatchObject({ status: 'STOPPING' });
  await stack.addOrchestrator();
  expect(await ended(client, begun)).toMatchObject({ status: 'STOPPED', done: 25, total: 30 });
  const left = (await client.listBulkOutcomes(begun.bulkActionId)).outcomes.filter((it) => it.outcome === 'pending');
  expect((await client.listTasks()).tasks.map(({ taskId }) => taskId).sort()).toEqual(
    left.map(({ taskId }) => taskId).sort(),
  );
  expect((await client.listBulkActions()).map(({ status }) => status)).toEqual(['STOPPED', 'STOPPED']);
});

it("keeps to the host's policy, and touches nothing on a bad request", async () => {
  const ownershipPolicy = {
    mayAccess: (caller: any, task: any) => caller.ownerId === task.ownerId || task.ownerId !== 'hidden',
    mayCreate: (caller: any, task: any) => !caller.operator || task.input.n === 0,
  };
  const stack = await start({ tasks: [provider().reply], gateway: { ownershipPolicy } });
  const client = operatorOf(stack);
  const token = await stack.token('hidden');
  await stack.events(await stack.create('reply', {}, {}, token), undefined, token);
  await fail(stack, 2);

  const call = callerAt(stack.url);
  const refusals: [object, RegExp][] = [
    [{ filter: {} }, /^filter: must have at least one field/],
    [{ filter: undefined }, /^filter: is required/],
    [{ filter: { type: 'reply' } }, /^filter.type: is not a known field$/],
    [{ filter: { status: 'FAILED', limit: 1 } }, /^filter.limit: is not a known field/],
    [{ filter: { tag: '' } }, /^filter.tag: must not be empty/],
    [{ filter: { tag: null } }, /^filter.tag: /],
    [{ dry_run: true }, /^dry_run: is not a known field/],
    [{ action: 'move' }, /^version: is required/],
    [{ action: 'move', version: '7' }, /No task type has a version "7"/],
  ];
  for (const [fields, cause] of refusals) {
    const body = { clientRequestId: 'a', action: 'delete', filter: { status: 'FAILED' }, ...fields };
    expect((await call('/bulk-actions', { operator: true, body })).body.message).toMatch(cause);
  }
  expect((await call('/bulk-actions/a.>', { operator: true })).status).toBe(404);
  expect((await call('/task-types/replly/pause', { operator: true, body: {} })).body.message).toMatch(/"replly"/);
  expect(await client.listBulkActions()).toEqual([]);

  expect(await ended(client, await client.startBulkAction(retry))).toMatchObject({
    ...{ total: 2, done: 1 },
    reasons: [{ reason: expect.stringContaining('ownership policy'), count: 1 }],
  });
});

it('moves, resumes and cancels tasks that wait for code', async () => {
  const build = (version: string, step: string) =>
    defineTask({
      type: 'review',
      version,
      run: async (_, ctx) => [await ctx.step(step, async () => step), await ctx.suspend('review', question)],
    });
  const stack = await start({ tasks: [build('1', 'draft')] });
  const client = operatorOf(stack);
  const ids = await several(2, () => stack.create('review'));
  for (const id of ids) await stack.events(id, 'TASK_SUSPENDED');
  await stack.worker!.stop();
  await stack.addWorker([build('2', 'renamed')]);
  const filter = { waitingOn: 'code' } as const;
  const act = async (request: Partial<Parameters<typeof client.startBulkAction>[0]>) =>
    ended(client, await client.startBulkAction({ action: 'resume', filter, ...request }));

  await eventually(async () => expect((await client.listTasks(filter)).tasks).toHaveLength(2));
  expect(await act({})).toMatchObject({ done: 0, skipped: 2 });
  expect(await act({ action: 'move', version: '2' })).toMatchObject({ done: 2 });
  await eventually(async () => expect((await client.listTasks(filter)).tasks).toHaveLength(2));
  expect(await act({})).toMatchObject({ done: 2 });
  expect(await act({ action: 'cancel', filter: { taskType: 'review' }, reason: 'Obsolete' })).toMatchObject({
    done: 2,
  });
  expect(await stack.end(ids[0]!)).toMatchObject({ type: 'TASK_CANCELLED', payload: { reason: 'Obsolete' } });
});

it.each([
  ['a concurrency slot', { limit: 1 }, 10],
  ['a worker', undefined, 1],
])(
  'holds in a pause the tasks that were already waiting for %s, and lets the running one finish',
  async (_, concurrency, slots) => {
    const gate = latch();
    onTestFinished(gate.open);
    const started: number[] = [];
    const slow = defineTask({
      ...{ type: 'slow', concurrency },
      run: ({ n }: { n: number }, ctx) => ctx.step('work', () => (started.push(n), gate.opened)),
    });
    const stack = await start({ tasks: [slow], settings: { concurrency: slots } });
    const client = operatorOf(stack);
    const store = await storeOf(stack.settings);
    const running = await stack.create('slow', { n: 0 });
    await eventually(() => expect(started).toEqual([0]));
    const waiting = [await stack.create('slow', { n: 1 }), await stack.create('slow', { n: 2 })];
    for (const id of waiting) await eventually(async () => expect((await stack.detail(id)).waitingOn).toHaveLength(1));
    if (!concurrency) await eventually(async () => expect(await store.turns.backlog('slow', '1')).toBe(2));

    await client.pauseTaskType('slow');
    expect(await client.listTaskTypes()).toMatchObject([{ pausedAt: expect.any(String) }]);
    gate.open();
    await stack.result(running);
    await eventually(async () => expect(await store.pauses.front('slow', 9)).toHaveLength(concurrency ? 1 : 2));
    expect(started).toEqual([0]);

    await client.resumeTaskType('slow');
    for (const id of waiting) await stack.result(id);
    expect(started).toEqual([0, 1, 2]);
  },
);

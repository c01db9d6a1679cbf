import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { defineTask, retryPresets, TaskError } from '../../libs/durable/index.js';
import { Pause } from '../../libs/durable/replay/pause.js';
import { defineFlow, defineStep } from '../../libs/flows/index.js';
import { taskDetail } from '../../protocol/tasks.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

const once = { retryStrategy: retryPresets.noRetry };
const failing = (type: string, work: (input: any) => unknown) =>
  defineTask({ type, run: (input, ctx) => ctx.step('call', () => work(input), once) });

const execute = () => Promise.reject(new Error('table "ledger" is locked'));
const step = defineStep({ id: 'a.b.c', version: '1.0.0', execute });
const generic = [
  failing('plain', execute),
  failing('meant', () => Promise.reject(new TaskError('The card was declined.', { code: 'DECLINED' }))),
  defineFlow({ id: 'flow', version: '1.0.0', steps: [step] }),
];

let stack: LocalStack;
let operator: string;

beforeAll(async () => {
  const tasks = [
    failing('fetch', ({ url }) => fetch(url)),
    failing('dump', () => Promise.reject({ path: '/ledger', headers: { authorization: 'Bearer hunter2' } })),
    defineTask({
      type: 'by-account',
      input: z.object({ account: z.string().default('main') }),
      concurrency: { limit: 1, key: 'input.account' },
      run: (_input, ctx) => ctx.suspend({ reasonCode: 'hold', allowedActions: ['go'] }),
    }),
  ];
  stack = await startLocalStack({ tasks, settings: { parkAfterMs: 0 } });
  await stack.addWorker(generic, { clientErrors: 'generic' });
  operator = await stack.token('ops', { operator: true });
});

afterAll(() => stack?.stop());

/** Everything that the owner can read of a task once it has ended, and what an operator reads. */
async function readings(taskType: string, input = {}) {
  const id = await stack.create(taskType, input);
  const events = await stack.events(id);
  const owners = await Promise.all(
    ['/tasks', `/tasks/${id}`, `/tasks/${id}/operations`].map((path) => stack.request(path)),
  );
  const { body } = await stack.request(`/tasks/${id}`, { token: operator });
  const owner = JSON.stringify([events, owners.map((reply) => reply.body)]);
  return { id, owner, failure: events.at(-1)!.payload, detail: taskDetail.parse(body).errorDetail };
}

describe('an error', () => {
  it('reaches operators whole, in the API and the log, and its owner as a message', async () => {
    const { id, owner, failure, detail } = await readings('fetch', { url: `http://127.0.0.1:${await freePort()}/` });
    expect(failure).toMatchObject({ message: 'fetch failed' });
    expect(owner).not.toContain('ECONNREFUSED');
    const whole = {
      code: 'ECONNREFUSED',
      stack: expect.stringContaining('TypeError'),
      cause: { code: 'ECONNREFUSED' },
    };
    expect(detail).toMatchObject(whole);
    const { body } = await stack.request(`/tasks/${id}/operations`, { token: operator });
    expect(body.operations[0].error).toMatchObject(whole);
    const logged = () => stack.logs.map((line) => JSON.parse(line)).filter((line) => line.taskId === id && line.error);
    await expect.poll(logged).toMatchObject([
      { operationName: 'call', error: whole },
      { msg: 'A task failed.', error: whole },
    ]);
  });

  it('shows its owner no dump, and nobody a credential', async () => {
    const dump = await readings('dump');
    const url = await readings('fetch', { url: `http://user:hunter2@127.0.0.1:${await freePort()}/` });
    expect(dump.owner).not.toContain('/ledger');
    expect(dump.detail!.stack).toContain('/ledger');
    expect(JSON.stringify([dump, url, stack.logs])).not.toContain('hunter2');
  });

  it.each(['plain', 'flow'])("is hidden with generic client errors unless it is a TaskError's (%s)", async (type) => {
    const { owner, failure, detail } = await readings(type);
    expect(failure).toMatchObject({ message: 'The task failed.' });
    expect(owner).not.toContain('ledger');
    expect(detail!.message).toContain('ledger');
    expect((await readings('meant')).failure).toMatchObject({ code: 'DECLINED', message: 'The card was declined.' });
  });
});

it('tells the owner of a task whose code changed only of a delay, and goes on when the code is back', async () => {
  let name = 'reserve-stock';
  const run = async (_input, ctx) => [await ctx.step(name, () => 1), await ctx.waitForSignal('go')];
  const worker = await stack.addWorker([defineTask({ type: 'deployed', run })]);
  const id = await stack.create('deployed');
  await expect
    .poll(async () => (await stack.request(`/tasks/${id}`)).body.waitingOn, { timeout: 20_000 })
    .toMatchObject([{ kind: 'signal' }]);
  await worker.stop();
  name = 'charge-card';
  await stack.addWorker([defineTask({ type: 'deployed', run })]);
  await stack.request(`/tasks/${id}/signals/go`, { body: { clientSignalId: 's', payload: 2 } });

  const events = await stack.events(id, 'TASK_SUSPENDED');
  const owner = JSON.stringify([events, (await stack.request(`/tasks/${id}`)).body]);
  expect(owner).toContain('delayed');
  expect(owner).not.toMatch(/reserve-stock|charge-card/);
  const { body } = await stack.request(`/tasks/${id}`, { token: operator });
  const { interaction } = body.waitingOn.find(({ kind }) => kind === 'question').question;
  expect(interaction).toMatchObject({ expected: 'step "reserve-stock"', found: 'step "charge-card"' });

  name = 'reserve-stock';
  expect(await stack.result(id)).toEqual([1, 2]);
});

it('wakes a task that waits for matching code when a worker starts, however far off its timer is', async () => {
  const farOff = vi.spyOn(Pause.prototype, 'nextTryAt', 'get').mockReturnValue(Date.now() + 3_600_000);
  onTestFinished(() => farOff.mockRestore());
  let passes = 0;
  const versionWith = (name: () => string) => [
    defineTask({ type: 'redeployed', run: async (_input, ctx) => ctx.wait(name(), { milliseconds: 200 }) }),
  ];
  const broken = await stack.addWorker(versionWith(() => `pass ${++passes}`));
  const id = await stack.create('redeployed');
  const waiting = async () => (await stack.request('/tasks?waitingOn=code', { token: operator })).body.tasks;
  await expect.poll(waiting, { timeout: 20_000 }).toMatchObject([{ taskId: id }]);
  await broken.stop();
  await stack.addWorker(versionWith(() => 'pass 1'));
  expect(await stack.result(id)).toBe(null);
});

it("queues a task by its schema's default for the concurrency key", async () => {
  await stack.events(await stack.create('by-account', {}), 'TASK_SUSPENDED');
  const second = await stack.create('by-account', { account: 'main' });
  await stack.events(await stack.create('by-account', { account: 'other' }), 'TASK_SUSPENDED');
  expect((await stack.request(`/tasks/${second}`)).body).toMatchObject({ waitingOn: [{ kind: 'concurrency' }] });
});

import { defineTask, TaskError } from 'taskreel';
import { TaskreelClient } from 'taskreel/client';
import { expect, it } from 'vitest';
import { webhookRequest } from '../../protocol/webhooks.js';
import { freePort } from '../support/free-port.js';
import { storeOf } from '../support/store.js';
import { runCli } from '../support/test-process.js';
import { secretOf, startReceiver } from '../support/webhook-receiver.js';
import { eventually, installations, question } from './local.js';

const start = installations();
const tasks = [
  defineTask({ type: 'echo', run: async (input) => input }),
  defineTask({ type: 'doomed', run: () => Promise.reject(new TaskError('No.', { code: 'NOPE' })) }),
  defineTask({ type: 'asking', run: (_, ctx) => ctx.suspend('review', { ...question, answeredBy: 'operator' }) }),
];

async function installation(settings: object = {}) {
  const receiver = await startReceiver();
  const stack = await start({ tasks, settings: { ...receiver.settings, ...settings } });
  const root = new TaskreelClient({ baseUrl: stack.url, token: stack.operator, maxAttempts: 1 });
  const undelivered = async () => (await root.listWebhookDeliveries()).deliveries;
  const until = (count: number) => eventually(() => expect(receiver.received).toHaveLength(count));
  return { ...stack, receiver, root, undelivered, until };
}

it('posts each end and question once, signed with every secret', async () => {
  const { receiver, root, until, ...stack } = await installation({ webhookSecret: [secretOf('a'), secretOf('b')] });
  const echo = await stack.create('echo', { text: 'Grüße 🙂' }, { metadata: { order: 7 }, tags: ['t'] });
  const large = await stack.create('echo', 'x'.repeat(50_000), { metadata: { order: 8 } });
  const doomed = await stack.create('doomed');
  const asking = await stack.create('asking');
  await until(4);
  await stack.cancel(asking);
  await until(5);
  await eventually(async () => expect(await stack.undelivered()).toEqual([]));
  // This rewrites the record of the failed task, whose end must not be sent again.
  const retry = (await root.retryTask(doomed)).taskId;
  await eventually(() => expect(receiver.received.map(({ body }) => body).join()).toContain(retry));
  await eventually(async () => expect(await stack.undelivered()).toEqual([]));

  const events = receiver.received.map((one) => webhookRequest.parse(one.verify()));
  const of = (taskId: string) => events.filter(({ data }) => data.taskId === taskId);
  expect(of(echo)).toMatchObject([
    {
      type: 'task.completed',
      data: { ownerId: 'alice', result: { text: 'Grüße 🙂' }, metadata: { order: 7 }, tags: ['t'] },
    },
  ]);
  expect(of(large)).toMatchObject([{ data: { omitted: ['result'], metadata: { order: 8 } } }]);
  expect(of(doomed)).toMatchObject([{ type: 'task.failed', data: { error: { code: 'NOPE' } } }]);
  expect(of(asking)).toMatchObject([
    { type: 'task.question', data: { question, answeredBy: 'operator' } },
    { type: 'task.cancelled' },
  ]);
  expect(new Set(receiver.received.map(({ id }) => id)).size).toBe(6);
  expect(receiver.received[0]!.verify(secretOf('b'))).toEqual(events[0]);
  expect(() => receiver.received[0]!.verify(secretOf('c'))).toThrow(/signature/);
});

it('backs off under one id, shows what it gave up, and sends that again after the task is gone', async () => {
  const healthPort = await freePort();
  const settings = { webhookRetries: ['50ms', '400ms'], taskRetentionMs: 1000 };
  const { receiver, undelivered, until, ...stack } = await installation(settings);
  await stack.orchestrator!.stop();
  await stack.addOrchestrator({ healthPort });
  const accept = receiver.answer;
  receiver.answer = (response) => response.writeHead(307, { location: receiver.settings.webhookUrl }).end();
  const taskId = await stack.create('echo');
  const lastError = 'The receiver answered 307. Redirects are not followed.';
  await eventually(async () =>
    expect(await undelivered()).toMatchObject([{ taskId, status: 'FAILED', attempts: 3, lastError }]),
  );
  expect(receiver.received[2]!.at - receiver.received[1]!.at).toBeGreaterThanOrEqual(400);
  await eventually(() =>
    expect(stack.logs.join()).toMatch(/"level":"error".*A webhook was given up. The receiver answered 307/),
  );
  const metrics = await (await fetch(`http://127.0.0.1:${healthPort}/metrics`)).text();
  expect(metrics).toMatch(/webhooks_total\{.*outcome="failed".*\} 2\n/);
  expect(metrics).toMatch(/webhooks_total\{.*outcome="given_up".*\} 1\n/);
  expect(metrics).toMatch(/webhooks_undelivered(\{.*\})? 1\n/);
  expect(stack.logs.join()).not.toMatch(/private-key|whsec_/);

  await stack.addRetention();
  await eventually(async () => expect((await stack.detail(taskId)).code).toBe('TASK_NOT_FOUND'));
  receiver.answer = accept;
  const env = { TASKREEL_URL: stack.url, TASKREEL_TOKEN: stack.operator };
  expect((await runCli(['webhooks', 'list'], { env })).stdout).toMatch(/task.completed .* FAILED +3 .*answered 307/);
  expect((await runCli(['webhooks', 'retry', '--all'], { env })).stdout).toContain(receiver.received[0]!.id);
  await until(4);
  await eventually(async () => expect(await undelivered()).toEqual([]));
  expect(new Set(receiver.received.map((one) => one.id + JSON.stringify(one.verify()))).size).toBe(1);
});

it('heeds 410, Retry-After and its time-out, and erases the webhooks of a task or an owner', async () => {
  const { receiver, undelivered, root, ...stack } = await installation({
    webhookRetries: ['1h'],
    webhookTimeoutMs: 500,
  });
  const failure = async (answer: typeof receiver.answer) => {
    receiver.answer = answer;
    const taskId = await stack.create('echo');
    const find = async () => (await undelivered()).find((one) => one.taskId === taskId);
    await eventually(async () => expect((await find())?.attempts).toBe(1));
    return (await find())!;
  };
  const gone = await failure((response) => response.writeHead(410).end());
  expect(gone.status).toBe('FAILED');
  const busy = await failure((response) => response.writeHead(429, { 'retry-after': '36000' }).end());
  expect(Date.parse(busy.nextAttemptAt!) - Date.parse(busy.lastAttemptAt!)).toBe(36_000_000);
  expect((await failure((response) => response.destroy())).lastError).toMatch(/could not be reached: ECONNRESET/);
  expect(await failure(() => undefined)).toMatchObject({
    status: 'RETRYING',
    lastError: expect.stringMatching(/within 500 ms/),
  });

  await root.deleteTask(gone.taskId);
  await expect(root.retryWebhookDelivery(gone.webhookId)).rejects.toMatchObject({ status: 404 });
  expect(await undelivered()).toHaveLength(3);
  await stack.request('/owners/alice/tasks', { method: 'DELETE', token: stack.operator });
  expect(await undelivered()).toEqual([]);
});

it('runs tasks while the receiver hangs, and leaves what a stop cuts off to the next orchestrator', async () => {
  const { receiver, undelivered, until, ...stack } = await installation({ webhookTimeoutMs: 300_000, leaseMs: 1000 });
  const accept = receiver.answer;
  receiver.answer = () => undefined;
  await Promise.all(Array.from({ length: 40 }, (_, index) => stack.run('echo', index)));
  await until(32);
  expect(await stack.run('echo', 'still')).toBe('still');
  receiver.answer = accept;
  await stack.orchestrator!.stop();
  await stack.addOrchestrator();
  await eventually(() => expect(new Set(receiver.received.slice(32).map(({ id }) => id)).size).toBe(41));
});

it('stores nothing without a URL, and refuses a URL without a good secret', async () => {
  const stack = await start({ tasks });
  const taskId = await stack.create('asking');
  await stack.events(taskId, 'TASK_SUSPENDED');
  await stack.run('echo');
  await stack.orchestrator!.stop();
  const { broker, names } = await storeOf(stack.settings);
  expect((await broker.streamSize(names.webhooks.name)).lastSequence).toBe(0);
  expect(await broker.backlog(names.webhooks.name, 'orchestrator')).toBeUndefined();

  const { webhookUrl } = (await startReceiver()).settings;
  await expect(stack.addOrchestrator({ webhookUrl })).rejects.toThrow(/needs --webhook-secret/);
  for (const secret of ['whsec_c2hvcnQ=', secretOf('a').slice(6), `${secretOf('a')}!`]) {
    await expect(async () => stack.addOrchestrator({ webhookUrl, webhookSecret: [secret] })).rejects.toThrow(
      /whsec_ and 24/,
    );
  }
});

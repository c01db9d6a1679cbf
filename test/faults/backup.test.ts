import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, it, onTestFinished } from 'vitest';
import { startBroker } from '../../cli/broker/embedded-broker.js';
import { defineAgent } from '../../libs/agent/index.js';
import { TaskreelClient } from '../../libs/client/index.js';
import { defineTask } from '../../libs/durable/index.js';
import { Names } from '../../libs/store/index.js';
import { mockModel, textOf } from '../agents/mock-model.js';
import { startTestBroker } from '../support/broker.js';
import { ROOT } from '../support/checkout.js';
import { startLocalStack, type LocalStackOptions } from '../support/local-stack.js';
import { storeOf } from '../support/store.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli } from '../support/test-process.js';
import { startReceiver } from '../support/webhook-receiver.js';
import { eventually } from '../survival/trail.js';

const tasks = [
  defineTask({
    type: 'review',
    concurrency: { limit: 1 },
    run: async (_, ctx) => {
      await ctx.step('large', async () => 'x'.repeat(600_000));
      await ctx.suspend('first', { reasonCode: 'check', allowedActions: ['ok'] });
      return (await ctx.suspend('second', { reasonCode: 'check', allowedActions: ['ok'] })).actionType;
    },
  }),
  defineTask({
    type: 'paced',
    run: (_, ctx) => ctx.step('call', async () => 1, { throttle: { name: 'api', limit: 1, per: { hours: 1 } } }),
  }),
  defineAgent({ type: 'echo', model: mockModel((prompt) => ({ text: prompt.map(textOf).join() })) }),
];

async function start(options: LocalStackOptions) {
  const stack = await startLocalStack({ tasks, ...options, settings: { namespace: 'taskreel', ...options.settings } });
  onTestFinished(() => stack.stop());
  const client = new TaskreelClient({ baseUrl: stack.url, token: await stack.token('alice', { operator: true }) });
  const waitOf = async (taskId: string, kind: string) =>
    eventually(async () => {
      const { waitingOn } = (await stack.request(`/tasks/${taskId}`)).body;
      expect(waitingOn).toMatchObject([{ kind }]);
      return waitingOn[0];
    });
  async function answer(taskId: string) {
    const { suspendId } = (await waitOf(taskId, 'question')).question;
    await client.submitAction(taskId, { suspendId, actionType: 'ok' });
    await stack.events(
      taskId,
      ({ type, payload }) => type === 'TASK_ACTION_ACCEPTED' && payload.suspendId === suspendId,
    );
  }
  return { ...stack, client, waitOf, answer };
}

async function newBroker() {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());
  return broker;
}

/** Each stream's settings, consumers and messages, but for the workers' records, which expire. */
async function contentsOf(url: string) {
  const nats = await connect({ servers: url });
  const { streams, consumers } = await jetstreamManager(nats);
  const contents: Record<string, { settings: object; consumers: string[]; messages: string[] }> = {};
  for await (const { config, state } of streams.list()) {
    const { name, metadata, ...settings } = config;
    const messages: string[] = [];
    for (let seq = state.first_seq; state.messages > 0 && seq <= state.last_seq; seq++) {
      const message = await streams.getMessage(name, { seq });
      if (message && !message.subject.includes('.worker.'))
        messages.push(`${seq} ${message.subject} ${message.string()}`);
    }
    const names = (await consumers.list(name).next()).map((consumer) => consumer.name).sort();
    contents[name] = { settings: { ...settings, last: state.last_seq }, consumers: names, messages };
  }
  await nats.close();
  return contents;
}

it('carries every stream, each with data in it, and all of that goes on working', async () => {
  const [from, to, receiver] = [await newBroker(), await newBroker(), await startReceiver()];
  const accept = receiver.answer;
  receiver.answer = (response) => response.writeHead(503).end();
  const settings = { ...receiver.settings, webhookRetries: ['1h'] };
  const old = await start({ broker: from, settings });
  const [asking, inLine] = [await old.create('review'), await old.create('review')];
  await old.answer(asking);
  await old.run('paced');
  const throttled = await old.create('paced');
  await old.result(await old.create('echo', { message: 'one' }, { conversationId: 'chat' }));
  await old.client.putSchedule('yearly', { taskType: 'paced', input: {}, cron: '0 0 1 1 *' });
  const cancelled = await old.create('review');
  await old.client.pauseTaskType('echo');
  const paused = await old.create('echo', { message: 'two' }, { conversationId: 'chat' });
  await old.client.cancelTask(cancelled);
  await old.events(cancelled);
  const { bulkActionId } = await old.client.startBulkAction({ action: 'delete', filter: { status: 'CANCELLED' } });
  await Promise.all([old.waitOf(asking, 'question'), old.waitOf(throttled, 'throttle')]);
  const names = new Names('taskreel');
  const { broker } = await storeOf(old.settings);
  await eventually(async () => {
    expect((await old.client.getBulkAction(bulkActionId!)).status).not.toBe('RUNNING');
    const sizes = await Promise.all(names.places.map(({ name }) => broker.streamSize(name)));
    expect(names.places.filter((_, index) => sizes[index]!.messages === 0).map(({ name }) => name)).toEqual([]);
  });
  const bulkAction = await old.client.getBulkAction(bulkActionId!);
  await old.stop();

  const folder = join(tempFolder(), 'backup');
  expect(await runCli(['backup', folder, '--nats-url', from.url])).toMatchObject({ code: 0 });
  expect(await runCli(['restore', folder, '--nats-url', to.url])).toMatchObject({ code: 0 });
  const restored = await contentsOf(to.url);
  expect(Object.keys(restored)).toHaveLength(names.places.length + 1);
  expect(restored).toEqual(await contentsOf(from.url));

  receiver.answer = accept;
  const now = await start({ broker: to, settings });
  expect((await now.client.listTasks({ waitingOn: 'question' })).tasks).toMatchObject([{ taskId: asking }]);
  expect(await now.client.getBulkAction(bulkActionId!)).toEqual(bulkAction);
  expect(await now.client.getSchedule('yearly')).toMatchObject({ cron: '0 0 1 1 *' });
  await now.waitOf(throttled, 'throttle');
  await now.waitOf(paused, 'paused');
  await now.client.resumeTaskType('echo');
  expect(await now.result(paused)).toMatchObject({ text: 'one,one,two' });
  await now.answer(asking);
  expect(await now.result(asking)).toBe('ok');
  await now.waitOf(inLine, 'question');
  const { webhookId } = (await now.client.listWebhookDeliveries()).deliveries[0]!;
  const earlier = receiver.received.length;
  await now.client.retryWebhookDelivery(webhookId);
  await eventually(() => expect(receiver.received.slice(earlier).map(({ id }) => id)).toContain(webhookId));
});

/** A server of that very release, which is built from Go's module the first time. */
async function brokerOf(version: string) {
  const script = `source .ci/need.sh && nats_server ${version}`;
  const natsServer = execFileSync('bash', ['-c', script], { cwd: ROOT, encoding: 'utf8' }).trim();
  const broker = await startBroker({ natsServer, port: 0, dataDir: tempFolder() });
  onTestFinished(() => broker.stop());
  return broker.url;
}

it('restores a backup of NATS 2.14 on 2.15, and says why the other way fails', async () => {
  const [older, newer, spare] = [await brokerOf('2.14.4'), await brokerOf('2.15.3'), await brokerOf('2.14.4')];
  const stack = await start({ settings: { natsUrl: older } });
  await stack.run('paced');
  await stack.stop();
  const [first, second] = [join(tempFolder(), 'backup'), join(tempFolder(), 'backup')];
  await runCli(['backup', first, '--nats-url', older]);
  expect(await runCli(['restore', first, '--nats-url', newer])).toMatchObject({ code: 0 });
  expect((await contentsOf(newer)).taskreel_log_1?.messages).toEqual(
    (await contentsOf(older)).taskreel_log_1!.messages,
  );

  await runCli(['backup', second, '--nats-url', newer]);
  expect(await runCli(['restore', second, '--nats-url', spare])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('taken on NATS 2.15 or later, and NATS 2.14.4 cannot read it'),
  });
  expect(await contentsOf(spare)).toEqual({});
});

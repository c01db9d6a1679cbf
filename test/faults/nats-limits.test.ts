import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, it, onTestFinished } from 'vitest';
import { findNatsServer } from '../../cli/broker/binary.js';
import { defineTask } from '../../libs/durable/index.js';
import { Names } from '../../libs/store/index.js';
import { startTestBroker } from '../support/broker.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack, type LocalStackOptions } from '../support/local-stack.js';
import { operatorFolder } from '../support/nats-operator.js';
import { storeOf } from '../support/store.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli, TestProcess } from '../support/test-process.js';
import { eventually } from '../survival/trail.js';

const STREAMS = new Names('taskreel').places.length + 1;

const echoNamed = (type: string) =>
  defineTask({
    type,
    run: async (input: unknown, ctx) => {
      await ctx.wait({ seconds: 0.1 });
      return ctx.step('echo', async () => input);
    },
  });
const account = (limits: string) =>
  `accounts { A { jetstream { ${limits} }, users: [{ user: a, password: a }] } }\nno_auth_user: a`;

async function brokerWith(config: string) {
  const broker = await startTestBroker({ config });
  onTestFinished(() => broker.stop());
  const connection = await connect({ servers: broker.url }).catch(() => undefined);
  onTestFinished(() => connection?.close());
  return { ...broker, streams: async () => (await jetstreamManager(connection!)).streams };
}

async function stackOn(options: LocalStackOptions) {
  const stack = await startLocalStack({ tasks: [echoNamed('echo')], ...options });
  onTestFinished(() => stack.stop());
  return stack;
}

async function doctor(natsUrl: string, ...flags: string[]) {
  const { code, stdout, stderr } = await runCli(['doctor', '--nats-url', natsUrl, ...flags]);
  return { code, text: stdout + stderr };
}

it('documents as many streams as it makes', () => {
  expect(readFileSync(new URL('../../docs/nats.md', import.meta.url), 'utf8')).toContain(`| ${STREAMS} streams,`);
});

it("pulls in smaller batches under the server's max_request_batch and max_ack_pending", async () => {
  const broker = await brokerWith('jetstream { limits { max_request_batch: 3, max_ack_pending: 5 } }');
  const stack = await stackOn({ broker });
  const inputs = Array.from({ length: 10 }, (_, index) => index);
  expect(await Promise.all(inputs.map((input) => stack.run('echo', input)))).toEqual(inputs);
});

it('says once that max_consumers is reached, and takes the work when there is room', async () => {
  const broker = await brokerWith(account('max_consumers: 2'));
  const stack = await stackOn({ broker, settings: { namespace: 'taskreel' } });
  await stack.run('echo');
  const starting = stack.addWorker([echoNamed('second')]);
  const told = () => stack.logs.filter((line) => line.includes('Raise max_consumers'));
  await eventually(() => expect(told()).toHaveLength(1));
  expect((await doctor(broker.url)).text).toMatch(/taskreel_work has 2 of 2 consumers/);

  await stack.worker!.stop();
  const { consumer } = new Names('taskreel').queue('echo', echoNamed('echo').version);
  await (await (await (await broker.streams()).get('taskreel_work')).getConsumer(consumer)).delete();
  await starting;
  expect(await stack.run('second', 'late')).toBe('late');
  expect(told()).toHaveLength(1);
});

it.each([
  ['max_bytes_required', account('max_bytes_required: true')],
  ['duplicate_window', 'jetstream { limits { duplicate_window: "2m" } }'],
  [`max_streams from ${STREAMS - 1} to ${STREAMS + 4}`, account(`max_streams: ${STREAMS - 1}`)],
])('makes no stream, and names %s both at the start and in doctor', async (limit, config) => {
  const broker = await brokerWith(config);
  await expect(storeOf({ natsUrl: broker.url })).rejects.toThrow(limit);
  expect(await doctor(broker.url)).toEqual({ code: 1, text: expect.stringContaining(limit) });
  expect(await (await broker.streams()).names().next()).toEqual([]);
});

it('starts with just enough streams, warns of it, and names max_streams when a log cannot move on', async () => {
  const broker = await brokerWith(account(`max_streams: ${STREAMS}`));
  const stack = await stackOn({ broker });
  expect(await stack.run('echo', 1)).toBe(1);
  expect(stack.logs.join()).toContain('little room');
  await stack.addRetention({ openSegments: 2 });
  await eventually(() => expect(stack.logs.join()).toMatch(/Retention is held up: .*max_streams/));
});

it("guards storage by the limit of the account's tier, and refuses replicas that have no tier", async () => {
  const folder = operatorFolder({ tiered_limits: { R1: { disk_storage: 2_000_000, streams: -1, consumer: -1 } } });
  const broker = await brokerWith(readFileSync(join(folder, 'nats.conf'), 'utf8'));
  const natsCreds = join(folder, 'user.creds');
  const stack = await stackOn({ broker, settings: { natsCreds } });
  expect(await stack.run('echo', 1)).toBe(1);
  await expect(stack.addOrchestrator({ replicas: 3 })).rejects.toThrow('no tier');

  const store = await storeOf(stack.settings);
  await store.broker.ensureStream({ name: 'ballast', subjects: ['ballast'], kind: 'log' });
  for (let count = 0; count < 2; count++) await store.broker.append('ballast', Buffer.alloc(910_000));
  await expect(store.storage.assertRoom()).rejects.toThrow('nearly full');
  expect(await doctor(broker.url, '--nats-creds', natsCreds)).toEqual({
    code: 1,
    text: expect.stringContaining('max_file'),
  });
});

it('passes a sound installation in doctor, and names what was changed by hand', async () => {
  const broker = await brokerWith('');
  await storeOf({ natsUrl: broker.url });
  const streams = await broker.streams();
  expect(await doctor(broker.url)).toEqual({ code: 0, text: expect.stringContaining('NATS has what Taskreel needs') });
  expect(await streams.names().next()).toHaveLength(STREAMS);

  await streams.update('taskreel_log_1', { max_age: 3600e9 });
  await streams.add({ name: 'copy', mirror: { name: 'taskreel_blobs' } });
  const { code, text } = await doctor(broker.url, '--replicas', '3', '--json');
  expect(code).toBe(1);
  expect(JSON.parse(text).findings).toEqual(
    expect.arrayContaining([
      { level: 'problem', message: expect.stringContaining('taskreel_log_1 has a max_age') },
      { level: 'problem', message: expect.stringContaining('Use --replicas 1') },
      { level: 'warning', message: expect.stringContaining('mirror copy') },
      { level: 'warning', message: expect.stringContaining('taskreel_work has num_replicas 1') },
    ]),
  );
});

/** A server with no JetStream, linked to a hub that has it. */
async function leafOf(hubConfig: string, leafConfig = '') {
  const [linkPort, port] = [await freePort(), await freePort()];
  const hub = await brokerWith(`leafnodes { listen: "127.0.0.1:${linkPort}" }\n${hubConfig}`);
  const folder = tempFolder({
    'leaf.conf': `listen: "127.0.0.1:${port}"\nleafnodes { remotes: [{ url: "nats://127.0.0.1:${linkPort}" }] }\n${leafConfig}`,
  });
  const program = [await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined)];
  const leaf = new TestProcess(['--config', join(folder, 'leaf.conf')], { program });
  onTestFinished(() => leaf.kill());
  await leaf.waitForLog('Leafnode connection created');
  return { hub, natsUrl: `nats://127.0.0.1:${port}` };
}

it('works through a leaf node that passes the API on', async () => {
  const passOn = 'default_js_domain { "$G": "" }';
  const { hub, natsUrl } = await leafOf(passOn, passOn);
  const stack = await stackOn({ broker: hub, settings: { natsUrl } });
  expect(await stack.run('echo', 'far')).toBe('far');
});

it("runs tasks, backs up and restores through a leaf node, given the hub's domain", async () => {
  const { hub, natsUrl } = await leafOf('jetstream { domain: hub }');
  await expect(storeOf({ natsUrl })).rejects.toThrow('--nats-domain');
  await expect(storeOf({ natsUrl, natsDomain: 'other' })).rejects.toThrow('in the domain "other"');

  const options = { broker: hub, settings: { natsUrl, natsDomain: 'hub', namespace: 'taskreel' } };
  const stack = await stackOn(options);
  const taskId = await stack.create('echo', 'far');
  expect(await stack.result(taskId)).toBe('far');
  await stack.stop();

  const flags = [join(tempFolder(), 'copy'), '--nats-url', natsUrl, '--nats-domain', 'hub'];
  expect(await runCli(['backup', ...flags])).toMatchObject({ code: 0 });
  const streams = await hub.streams();
  for (const name of await streams.names().next()) await streams.delete(name);
  expect(await runCli(['restore', ...flags])).toMatchObject({ code: 0 });
  expect(await (await stackOn(options)).result(taskId)).toBe('far');
});

it('logs a refusal that a running task meets again and again, and has doctor name the setting', async () => {
  const broker = await brokerWith('');
  const large = defineTask({ type: 'large', run: (_, ctx) => ctx.step('large', async () => 'x'.repeat(5000)) });
  const stack = await stackOn({ broker, tasks: [large], settings: { namespace: 'taskreel' } });
  const streams = await broker.streams();
  await streams.update('taskreel_log_1', { max_msg_size: 2000 });
  await streams.update('taskreel_history', { max_msgs_per_subject: 10 });
  const taskId = await stack.create('large');

  const { code, text } = await doctor(broker.url);
  expect([code, text]).toEqual([1, expect.stringContaining('taskreel_log_1 has a max_msg_size')]);
  expect(text).toContain('taskreel_history has a max_msgs_per_subject');
  const told = () => stack.logs.filter((line) => /taskreel\.log\.> keep failing.*exceeds maximum/.test(line));
  await eventually(() => expect(told()).toHaveLength(1));
  await streams.update('taskreel_log_1', { max_msg_size: -1 });
  expect(await stack.result(taskId)).toHaveLength(5000);
});

it("keeps to an account's max_payload, which is below the server's", async () => {
  const limited =
    'accounts { A { jetstream: enabled, limits { max_payload: 64KB }, users: [{ user: a, password: a }] } }';
  const stack = await stackOn({ broker: await brokerWith(`${limited}\nno_auth_user: a`) });
  const input = 'x'.repeat(200_000);
  expect(await stack.run('echo', input)).toBe(input);
  await stack.broker.restart();
  expect(await eventually(() => stack.run('echo', input))).toBe(input);
});

import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { findNatsServer } from '../../cli/broker/binary.js';
import { defineTask } from '../../libs/durable/index.js';
import { createLogger } from '../../libs/process/logger.js';
import { openStore, StorageFullError } from '../../libs/store/index.js';
import { NatsNode, NODE_NAMES, startCluster } from '../chaos/cluster.js';
import { ROOT } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack } from '../support/local-stack.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli } from '../support/test-process.js';
import { eventually } from '../survival/trail.js';
import { mountSmallDisk, runProbe, type SmallDisk } from './small-disk.js';

const write = defineTask({
  type: 'write',
  run: async ({ bytes = 10, waits = false }: { bytes?: number; waits?: boolean }, ctx) => {
    await ctx.step('write', async (step) => step.write(randomBytes(bytes / 2).toString('hex')));
    return waits ? ctx.waitForSignal('go') : bytes;
  },
});

async function stackOn(natsUrl: string) {
  const stack = await startLocalStack({ tasks: [write], settings: { natsUrl, replicas: 3, namespace: 'taskreel' } });
  onTestFinished(() => stack.stop());
  return stack;
}

async function shippedCluster() {
  const cluster = await startCluster(tempFolder());
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** With a `disk`, the first node keeps its data there. */
async function limitedCluster(limits: { NODE_STORAGE: string; ACCOUNT_STORAGE: string }, disk?: SmallDisk) {
  const server = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
  const routes = [await freePort(), await freePort(), await freePort()];
  const nodes: NatsNode[] = [];
  onTestFinished(async () => void (await Promise.all(nodes.map((node) => node.kill()))));
  for (const [index, name] of NODE_NAMES.entries()) {
    const env = {
      ...limits,
      NODE_NAME: `"${name}"`,
      CLIENT_PASSWORD: '"taskreel"',
      ROUTE_PASSWORD: '"route"',
      ROUTE_LISTEN: `"127.0.0.1:${routes[index]}"`,
      ROUTES: JSON.stringify(routes.map((port) => `nats://route:route@127.0.0.1:${port}`)),
    };
    const [program, store] = disk && index === 0 ? [[...disk.enter, server], disk.path] : [[server], tempFolder()];
    const args = ['--config', join(ROOT, 'deploy/nats/cluster-limited.conf'), '--store_dir', store];
    nodes.push(new NatsNode(name, args, { program, env }, await freePort(), await freePort()));
  }
  await Promise.all(nodes.map((node) => node.ready()));
  return nodes;
}

it('serves every request again after a node is cut off silently, and goes on doing so', async () => {
  const { nodes, cutOff } = await shippedCluster();
  const [lost, ...healthy] = nodes as [NatsNode, ...NatsNode[]];
  const stack = await stackOn(healthy.map((node) => node.urlFor()).join(','));
  const taskId = await stack.create('write');
  await stack.result(taskId);
  const token = await stack.token('root', { operator: true });
  // Reading a log is a direct read, of which each replica is sent a share.
  async function expectAllToSucceed() {
    const reads = Array.from({ length: 30 }, () => stack.request(`/tasks/${taskId}/operations`, { token }));
    expect(new Set((await Promise.all(reads)).map(({ status }) => status))).toEqual(new Set([200]));
  }
  await expectAllToSucceed();
  // A replica starts to take its share up to two seconds after its stream is made. Until then its loss would not show.
  await eventually(async () => {
    const log = (await lost.streams()).find(({ name, state }) => name.includes('_log_') && state.messages > 0);
    expect(await lost.listensOn(`$JS.API.DIRECT.GET.${log.name}`)).toBe(true);
  });

  cutOff(lost);
  await expect(expectAllToSucceed()).rejects.toThrow();
  // With NATS's own ping settings this takes over a minute.
  await eventually(expectAllToSucceed, 45_000);
  expect(await eventually(() => stack.run('write'))).toBe(10);
  for (let round = 0; round < 5; round++, await sleep(200)) {
    await expectAllToSucceed();
    expect(await stack.run('write')).toBe(10);
  }
});

it('moves to the limited account by backup and restore, and reads and deletes there at the limit', async () => {
  const before = await shippedCluster();
  const old = await stackOn(before.urlFor());
  const waiting = await old.create('write', { waits: true });
  const large = await old.create('write', { bytes: 400_000 });
  await Promise.all([old.events(waiting, 'TASK_OUTPUT'), old.result(large)]);
  const doctor = async (url: string) => (await runCli(['doctor', '--nats-url', url, '--replicas', '3'])).stdout;
  expect(await doctor(before.urlFor())).toContain('has no storage limit');
  expect(old.logs.join()).toContain('has no storage limit');
  await old.stop();
  const folder = join(tempFolder(), 'backup');
  expect(await runCli(['backup', folder, '--nats-url', before.urlFor()])).toMatchObject({ code: 0 });
  await before.stop();

  const nodes = await limitedCluster({ NODE_STORAGE: '16MB', ACCOUNT_STORAGE: '12MB' });
  const natsUrl = nodes.map((node) => node.urlFor()).join(',');
  expect(await runCli(['restore', folder, '--nats-url', natsUrl, '--replicas', '3'])).toMatchObject({ code: 0 });
  expect(await doctor(natsUrl)).not.toContain('storage');
  expect((await runCli(['doctor', '--nats-url', `127.0.0.1:${nodes[0]!.port}`])).stderr).toContain('refused');
  const stack = await stackOn(natsUrl);
  expect(await stack.result(large)).toBe(400_000);

  // As running tasks would, past the point at which new ones are refused.
  const settings = stack.settings as Parameters<typeof openStore>[0]['settings'];
  const store = await openStore({ settings, logger: createLogger({ level: 'silent' }) });
  onTestFinished(() => store.close());
  await store.broker.ensureStream({ name: 'ballast', subjects: ['ballast'], kind: 'log' });
  for (const bytes of [65_536, 1024, 1]) {
    const fill = async () => {
      for (;;) await store.broker.append('ballast', Buffer.alloc(bytes)).then(() => sleep(bytes > 1024 ? 20 : 0));
    };
    await expect(fill()).rejects.toThrow(StorageFullError);
  }
  await eventually(async () => {
    const refused = await stack.request('/tasks', { body: { clientRequestId: 'late', taskType: 'write' } });
    expect([refused.status, refused.body.code]).toEqual([503, 'STORAGE_FULL']);
  });
  for (const path of ['/tasks', `/tasks/${waiting}`, `/tasks/${large}/events`]) {
    expect([path, (await stack.request(path)).status]).toEqual([path, 200]);
  }
  const token = await stack.token('root', { operator: true });
  expect((await stack.request(`/tasks/${large}`, { method: 'DELETE', token })).body).toEqual({ deleted: 1 });
  expect((await stack.request(`/tasks/${large}`)).status).toBe(404);

  const body = { clientSignalId: '1', payload: 'went' };
  await eventually(async () =>
    expect((await stack.request(`/tasks/${waiting}/signals/go`, { body })).status).toBeLessThan(300),
  );
  expect(await stack.result(waiting)).toBe('went');
});

it("goes on when one node's disk fills, and fails that node's liveness probe once there is room", async () => {
  const disk = await mountSmallDisk(32);
  const nodes = await limitedCluster({ NODE_STORAGE: '16MB', ACCOUNT_STORAGE: '40MB' }, disk);
  const [node, ...others] = nodes as [NatsNode, ...NatsNode[]];
  const live = () => runProbe(disk.enter, 'live', Number(node.args.at(-1)), disk);
  const stack = await stackOn(others.map((other) => other.urlFor()).join(','));
  const runOne = () => eventually(() => stack.run('write', { bytes: 20_000 }));
  expect(await live()).toBe(0);

  disk.fill();
  expect(await runOne()).toBe(20_000);
  await eventually(async () => expect(await node.monitor('healthz')).toBeUndefined());
  expect(await live()).toBe(0);
  disk.free();
  expect(await live()).toBe(1);

  await node.restart();
  expect([await live(), await runOne()]).toEqual([0, 20_000]);
});

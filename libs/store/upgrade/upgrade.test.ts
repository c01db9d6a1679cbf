import { randomUUID } from 'node:crypto';
import { jetstreamManager, type JetStreamManager } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { startTestBroker, type TestBroker } from '../../../test/support/broker.js';
import { storeOf } from '../../../test/support/store.js';
import { FORMAT, taskIdFor } from '../../core/index.js';
import type { Store } from '../store.js';
import { UPGRADE_STEPS } from './steps.js';

vi.mock('../retrying.js', async (original) => ({ ...(await original<object>()), pause: async () => undefined }));

let broker: TestBroker;
let nats: NatsConnection;
let manager: JetStreamManager;
beforeAll(async () => {
  broker = await startTestBroker();
  nats = await connect({ servers: broker.url });
  manager = await jetstreamManager(nats);
});
afterAll(() => nats.close().then(() => broker.stop()));

const [failed, retry] = [taskIdFor('alice', 'failed'), taskIdFor('alice', 'retry')];
const open = (namespace = `t${randomUUID().slice(0, 8)}`) =>
  storeOf({ natsUrl: broker.url, namespace }).then((store) => ({ store, namespace }));

/** Turns an installation into one of format 1, with a retried task and streams whose settings are out of date. */
async function age({ broker: { append }, broker: self, names }: Store) {
  const put = (subject: string, record: object) => append.call(self, subject, JSON.stringify({ v: 1, ...record }));
  await put(`${names.catalog.prefix}format`, {});
  await put(names.registry.prefix + failed, { id: failed, life: 'a', createdAt: 1, end: { at: 2 } });
  await put(names.registry.prefix + retry, { id: retry, life: 'b', createdAt: 3, retryOf: { taskId: failed } });
  for (const name of [names.blobs.name, names.segmentName(1)]) {
    await manager.streams.update(name, { allow_direct: false, max_bytes: 2 ** 24 });
  }
}

async function expectUpgraded({ catalog, tasks, names }: Store) {
  expect(await catalog.bucket().read('format')).toMatchObject({ v: FORMAT, done: Object.keys(UPGRADE_STEPS) });
  expect((await tasks.get(failed))?.retriedAs).toBe(retry);
  for (const name of [names.blobs.name, names.segmentName(1)]) {
    // A limit that the operator set is theirs.
    expect((await manager.streams.info(name)).config).toMatchObject({ allow_direct: true, max_bytes: 2 ** 24 });
  }
}

it('is finished by the next service, whichever write its service dies after', async () => {
  const { store } = await open();
  let deaths = 0;
  for (let died = true; died; deaths++) {
    await age(store);
    let writes = deaths;
    const spies = (['append', 'updateStream'] as const).map((method) => {
      const write: (...args: any[]) => Promise<any> = store.broker[method].bind(store.broker);
      const dying = (...args: unknown[]) => (writes-- > 0 ? write(...args) : Promise.reject(new Error('Died')));
      return vi.spyOn(store.broker, method).mockImplementation(dying);
    });
    died = await store.setUp().then(
      () => false,
      ({ message }: Error) => expect(message).toBe('Died') ?? true,
    );
    for (const spy of spies) spy.mockRestore();
    await store.setUp();
    await expectUpgraded(store);
  }
  expect(deaths).toBeGreaterThan(store.names.places.length);
});

it('can be started by several services at once, each of which announces what it reads', async () => {
  const { store, namespace } = await open();
  await age(store);
  await Promise.all([1, 2, 3, 4].map(() => open(namespace)));
  await expectUpgraded(store);
  const heard = (format: number) => store.broker.hasListeners(store.names.readersUpTo(format));
  expect([await heard(FORMAT), await heard(FORMAT - 1)]).toEqual([true, false]);
});

it("goes by the workers' records while someone listens to every subject", async () => {
  const { store, namespace } = await open();
  await age(store);
  const monitor = nats.subscribe(`${namespace}.>`);
  onTestFinished(() => monitor.unsubscribe());
  await nats.flush();
  await store.catalog.announceWorker({ id: 'old', host: 'here', startedAt: 0, slots: 1, running: 0, serves: [] });
  await expect(open(namespace)).rejects.toThrow('Stop every older');
  await store.catalog.withdrawWorker('old');
  await expectUpgraded((await open(namespace)).store);
});

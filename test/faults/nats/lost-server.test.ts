import { expect, it, onTestFinished } from 'vitest';
import { createLogger, type Logger } from '../../../libs/process/logger.js';
import { openStore } from '../../../libs/store/index.js';
import { startCluster } from '../../chaos/cluster.js';
import { startTestBroker } from '../../support/broker.js';
import { startFaultProxy } from '../../support/fault-proxy.js';
import { tempFolder } from '../../support/temp-folder.js';

it('leaves a node that is silently cut off from the others, and stays with those that are not', async () => {
  const cluster = await startCluster(tempFolder());
  onTestFinished(() => cluster.stop());
  const [cutOff] = cluster.nodes;
  async function open(natsUrl: string) {
    const warnings: string[] = [];
    const logger: Logger = Object.assign(createLogger({ level: 'silent' }), {
      warn: (text: unknown) => void warnings.push(String(text)),
    });
    const store = await openStore({ settings: { natsUrl, namespace: 'taskreel', replicas: 3 }, logger });
    onTestFinished(() => store.close());
    return { store, left: () => warnings.filter((text) => text.includes('leaving it')) };
  }
  const clientsOf = async () => (await cutOff!.monitor('connz')).connections.length as number;

  // A service picks its node by chance.
  const services = [];
  while (services.length < 3 || (await clientsOf()) < 2) services.push(await open(cluster.urlFor()));
  const stranded = await clientsOf();
  cluster.cutOff(cutOff!);

  await expect.poll(clientsOf, { timeout: 90_000 }).toBe(0);
  for (const { store } of services) {
    await expect.poll(() => store.catalog.segments.read('segments'), { timeout: 30_000 }).toBeDefined();
  }
  const left = services.flatMap((service) => service.left());
  expect(left).toEqual(Array(stranded).fill(expect.stringContaining(`server ${cutOff!.name} `)));
});

it('waits for a server that is lost while a service starts, and does not take it for too old', async () => {
  const broker = await startTestBroker();
  const proxy = await startFaultProxy(broker.url);
  onTestFinished(() => proxy.close().then(broker.stop));
  // A service opens two connections. The first is lost, and stays so, while the second is still on its way.
  const backAt = Date.now() + 2500;
  proxy.faults = ({ connection, at }) =>
    [{ endAfterMs: 500 }, { delayMs: 1200 }][connection] ?? { refuse: at < backAt };
  const settings = { natsUrl: proxy.url, namespace: 'taskreel', replicas: 1 };
  const store = await openStore({ settings, logger: createLogger({ level: 'silent' }) });
  onTestFinished(() => store.close());
  expect(await store.check()).toBe('ok');
});

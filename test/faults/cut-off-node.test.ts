import { expect, it, onTestFinished } from 'vitest';
import { createLogger, type Logger } from '../../libs/process/logger.js';
import { openStore } from '../../libs/store/index.js';
import { startCluster } from '../chaos/cluster.js';
import { tempFolder } from '../support/temp-folder.js';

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

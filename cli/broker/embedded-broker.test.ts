import { expect, it } from 'vitest';
import { startTestBroker } from '../../test/support/broker.js';
import { startBroker } from './embedded-broker.js';

it('refuses a data folder or a port that another broker uses, and frees both when killed', async ({
  onTestFinished,
}) => {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());

  await expect(startBroker({ dataDir: broker.dataDir, port: 0 })).rejects.toThrow(/data folder .* is in use/);
  await expect(startBroker({ dataDir: `${broker.dataDir}/other`, port: broker.port })).rejects.toThrow(
    `Port ${broker.port} is already in use`,
  );

  await broker.kill();
  const next = await startBroker({ dataDir: broker.dataDir, port: broker.port, syncInterval: 'always' });
  expect(next.url).toBe(broker.url);
  await next.stop();
});

import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startTestBroker } from '../../test/support/broker.js';
import { freePort } from '../../test/support/free-port.js';
import { tempFolder } from '../../test/support/temp-folder.js';
import { TestProcess } from '../../test/support/test-process.js';
import { findNatsServer } from './binary.js';
import { startBroker } from './embedded-broker.js';
import { recordBroker } from './data-folder.js';

const natsServer = process.env.TASKREEL_NATS_SERVER || undefined;

it('refuses a data folder or a port that another broker uses, and frees both when killed', async ({
  onTestFinished,
}) => {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());

  await expect(startBroker({ natsServer, dataDir: broker.dataDir, port: 0 })).rejects.toThrow(
    /data folder .* is in use/,
  );
  await expect(startBroker({ natsServer, dataDir: `${broker.dataDir}/other`, port: broker.port })).rejects.toThrow(
    `Port ${broker.port} is already in use`,
  );

  await broker.kill();
  const next = await startBroker({ natsServer, dataDir: broker.dataDir, port: broker.port, syncInterval: 'always' });
  expect(next.url).toBe(broker.url);
  await next.stop();
});

it('takes its folder back from a broker that outlived both its parent and its watchdog', async ({ onTestFinished }) => {
  const dataDir = tempFolder();
  const port = await freePort();
  const orphan = new TestProcess(['--addr', '127.0.0.1', '--port', String(port)], {
    program: [await findNatsServer(natsServer)],
  });
  onTestFinished(() => orphan.kill());
  await orphan.waitForLog('Server is ready');
  const serverId = (await orphan.waitForLog(/ ID: /)).split(' ').at(-1)!;

  await recordBroker(dataDir, { pid: orphan.pid, port, serverId: 'ANOTHER' });
  await expect(startBroker({ natsServer, dataDir, port })).rejects.toThrow('already in use');

  await recordBroker(dataDir, { pid: orphan.pid, port, serverId });
  await (await startBroker({ natsServer, dataDir, port })).stop();
  expect(await orphan.exited).toBeNull();
});

it('leaves alone a folder that a much later NATS wrote, however often it is tried', async () => {
  const dataDir = tempFolder({ 'nats-version': '3.0.0\n' });
  const start = () => startBroker({ natsServer, dataDir, port: 0 });
  await expect(start()).rejects.toThrow(/last used by NATS 3.0.0.*--nats-server/);
  await expect(start()).rejects.toThrow('last used by NATS 3.0.0');
  expect(readdirSync(dataDir)).toEqual(['nats-version']);
});

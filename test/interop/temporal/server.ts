import { spawnSync } from 'node:child_process';
import { Client } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime } from '@temporalio/worker';
import { freePort } from '../../support/free-port.js';
import { TestProcess } from '../../support/test-process.js';

const BINARY = process.env.TEMPORAL_CLI || 'temporal';

Runtime.install({ logger: new DefaultLogger('ERROR') });

/** Temporal's own development server, in memory and on loopback. */
export async function startTemporal() {
  if (spawnSync(BINARY, ['--version']).status !== 0) {
    throw new Error(`Cannot run "${BINARY}". Put the Temporal CLI on PATH, or name it in TEMPORAL_CLI.`);
  }
  const port = await freePort();
  const args = ['server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', String(port)];
  const server = new TestProcess(args, { program: [BINARY] });
  await server.waitForLog(/Server:.*:\d+/);
  const address = `127.0.0.1:${port}`;
  const connection = await NativeConnection.connect({ address });
  async function stop() {
    await connection.close().finally(() => server.kill());
  }
  return { address, connection, client: new Client({ connection }), stop };
}

export type Temporal = Awaited<ReturnType<typeof startTemporal>>;

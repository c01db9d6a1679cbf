import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker, type BrokerOptions } from '../../cli/broker/embedded-broker.js';
import { freePort } from './free-port.js';

export interface TestBroker {
  url: string;
  port: number;
  dataDir: string;
  /** `kill -9`. The data stays. */
  kill(): Promise<void>;
  /** Starts it again on the same port and data, after `kill -9` if it is running. */
  restart(): Promise<void>;
  freeze(): void;
  thaw(): void;
  /** Ends it and removes its data. */
  stop(): Promise<void>;
}

/** A real nats-server on a free port. `config` is more of its configuration, such as `max_payload: 64KB`. */
export async function startTestBroker(
  options: Pick<BrokerOptions, 'config' | 'syncInterval'> = {},
): Promise<TestBroker> {
  const dataDir = await mkdtemp(join(tmpdir(), 'taskreel-broker-'));
  const port = await freePort();
  const natsServer = process.env.TASKREEL_NATS_SERVER || undefined;
  const start = () => startBroker({ syncInterval: '2m', ...options, port, dataDir, natsServer });
  let broker = await start();

  async function kill() {
    broker.signal('SIGKILL');
    await broker.exited;
  }

  return {
    url: broker.url,
    port,
    dataDir,
    kill,
    async restart() {
      await kill();
      broker = await start();
    },
    freeze: () => broker.signal('SIGSTOP'),
    thaw: () => broker.signal('SIGCONT'),
    async stop() {
      await kill();
      await rm(dataDir, { recursive: true, force: true });
    },
  };
}

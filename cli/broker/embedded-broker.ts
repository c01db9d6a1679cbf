import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { explainListenError } from '../../libs/process/listen.js';
import { parseDuration } from '../../libs/process/quantity.js';
import { resolveSettings } from '../../libs/process/setting.js';
import { brokerSettings, type BrokerSettings } from '../../libs/process/settings/broker.js';
import { CommandError, messageOf } from '../command-error.js';
import { killWithThisProcess } from '../watchdog.js';
import { findNatsServer, versionOf } from './binary.js';
import { killOrphan, lockFolder, recordBroker } from './data-folder.js';
import { checkFolderVersion, recordFolderVersion } from './folder-version.js';

export interface BrokerOptions extends Partial<BrokerSettings> {
  /** The flag that set the port, for the error if it is busy. */
  portFlag?: string;
  /** More of nats-server's configuration language. */
  config?: string;
  /** Receives the server's warnings and errors, and which server runs if that needs saying. */
  report?: (message: string) => void;
}

export interface EmbeddedBroker {
  url: string;
  port: number;
  dataDir: string;
  signal(signal: NodeJS.Signals): void;
  /** Settles when the server has ended, for any reason, and its folder is free. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

type ServerProcess = ChildProcessByStdio<null, null, Readable>;

export const STOP_TIMEOUT_MS = 10_000;
const SYNCING_STREAMS = 10;

function whenReady(server: ServerProcess, options: BrokerOptions): Promise<{ port: number; serverId: string }> {
  return new Promise((resolve, reject) => {
    const found = { port: 0, serverId: '' };
    let last = 'it printed nothing';
    createInterface({ input: server.stderr }).on('line', (line) => {
      const [, level, message = line] = /\[(INF|WRN|ERR|FTL)\] (.*)/.exec(line) ?? [];
      if (level !== 'INF') last = message;
      // After `kill -9` the server warns that its state is outdated and rebuilds it, which needs no attention.
      if (level === 'ERR' || (level === 'WRN' && !/state (is )?outdated/.test(message))) options.report?.(message);
      found.serverId ||= /^\s*ID:\s+(\w+)/.exec(message)?.[1] ?? '';
      found.port ||= Number(/^Listening for client connections on .*:(\d+)/.exec(message)?.[1] ?? 0);
      if (message === 'Server is ready' && found.port) resolve(found);
    });
    server.once('error', (error) => (last = messageOf(error)));
    server.once('close', () => {
      const error = new CommandError(`The embedded broker did not start: ${last}`);
      if (/address already in use|Only one usage/.test(last)) Object.assign(error, { code: 'EADDRINUSE' });
      const port = Number(/:(\d+)/.exec(last)?.[1]);
      reject(explainListenError(error, '127.0.0.1', port, options.portFlag ?? '--port'));
    });
  });
}

/** Runs a real nats-server on loopback, as a child that cannot outlive this process. */
export async function startBroker(options: BrokerOptions): Promise<EmbeddedBroker> {
  const settings = resolveSettings(brokerSettings, options);
  const syncMs = parseDuration(settings.syncInterval);
  const program = await findNatsServer(settings.natsServer, options.report);
  const version = await versionOf(program);
  if (!version) throw new CommandError(`${program} cannot be run as nats-server; delete it and start again.`);
  const warning = await checkFolderVersion(settings.dataDir, version);
  const { folder, release } = await lockFolder(settings.dataDir);
  if (warning) options.report?.(warning);
  const configFile = join(folder, 'nats-server.conf');
  try {
    await killOrphan(folder);
    await recordFolderVersion(folder, version);
    await writeFile(
      configFile,
      `jetstream { sync_interval: "${syncMs ? `${syncMs}ms` : 'always'}" }\n${options.config ?? ''}\n`,
    );
  } catch (cause) {
    await release();
    throw new CommandError(`Cannot write to the data folder ${folder} (${messageOf(cause)}).`, { cause });
  }

  const flags = ['--config', configFile, '--store_dir', folder, '--addr', '127.0.0.1', `--port=${settings.port || -1}`];
  // A stream that waits for the disk keeps one of Go's threads, and by default there are only as many as cores.
  const env = syncMs ? process.env : { GOMAXPROCS: String(availableParallelism() + SYNCING_STREAMS), ...process.env };
  // Detached, so that Ctrl-C does not reach it while the services still need it to hand their tasks over.
  const server = spawn(program, flags, { env, stdio: ['ignore', 'ignore', 'pipe'], detached: true, windowsHide: true });
  killWithThisProcess(server);
  const exited = new Promise((resolve) => server.once('close', resolve)).then(release);

  async function stop(): Promise<void> {
    server.kill('SIGTERM');
    const timer = setTimeout(() => server.kill('SIGKILL'), STOP_TIMEOUT_MS);
    await exited;
    clearTimeout(timer);
  }

  try {
    const { port, serverId } = await whenReady(server, options);
    await recordBroker(folder, { pid: server.pid, port, serverId });
    return {
      url: `nats://127.0.0.1:${port}`,
      port,
      dataDir: folder,
      signal: (signal) => void server.kill(signal),
      exited,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

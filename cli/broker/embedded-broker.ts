import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { rename, writeFile } from 'node:fs/promises';
import { availableParallelism, totalmem } from 'node:os';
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
import { limitAfterFullDisk, waitForRoom, WRITE_FAILURE } from './disk-room.js';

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

interface Server {
  process: ServerProcess;
  closed: Promise<'closed'>;
  cannotWrite: Promise<'cannot write'>;
  stop(): Promise<void>;
}

export const STOP_TIMEOUT_MS = 10_000;
const SYNCING_STREAMS = 10;

function launch(program: string, flags: string[], env: NodeJS.ProcessEnv): Server {
  // Detached, so that Ctrl-C does not reach it while the services still need it to hand their tasks over.
  const child = spawn(program, flags, { env, stdio: ['ignore', 'ignore', 'pipe'], detached: true, windowsHide: true });
  killWithThisProcess(child);
  const closed = new Promise<'closed'>((resolve) => child.once('close', () => resolve('closed')));
  return {
    process: child,
    closed,
    cannotWrite: new Promise((resolve) => {
      createInterface({ input: child.stderr }).on(
        'line',
        (line) => WRITE_FAILURE.test(line) && resolve('cannot write'),
      );
    }),
    async stop() {
      child.kill('SIGTERM');
      const timer = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS);
      await closed;
      clearTimeout(timer);
    },
  };
}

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

/** Runs a real nats-server on loopback, as a child that cannot outlive this process, and restarts it after a full disk. */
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
  const configWith = (limit: string): string =>
    `jetstream { sync_interval: "${syncMs ? `${syncMs}ms` : 'always'}"${limit} }\n${options.config ?? ''}\n`;
  try {
    await killOrphan(folder);
    await recordFolderVersion(folder, version);
    await writeFile(configFile, configWith(''));
  } catch (cause) {
    await release();
    throw new CommandError(`Cannot write to the data folder ${folder} (${messageOf(cause)}).`, { cause });
  }

  const flags = ['--config', configFile, '--store_dir', folder, '--addr', '127.0.0.1'];
  // A stream that waits for the disk keeps one of Go's threads, and by default there are only as many as cores.
  const threads = syncMs ? {} : { GOMAXPROCS: String(availableParallelism() + SYNCING_STREAMS) };
  const env = { ...threads, ...collectorSettings(), ...process.env };
  let server: Server;
  const stopping = new AbortController();

  async function ready(): Promise<number> {
    const { port, serverId } = await whenReady(server.process, options);
    await recordBroker(folder, { pid: server.process.pid, port, serverId });
    return port;
  }

  /** Resolves when the server has ended for another reason than its disk. */
  async function restartAfterWriteFailures(port: number): Promise<void> {
    while ((await Promise.race([server.cannotWrite, server.closed])) === 'cannot write') {
      options.report?.(`The broker cannot write to ${folder}. It starts again once there is room.`);
      await waitForRoom(folder, stopping.signal);
      await server.stop();
      // If the disk is full again, the server fails again, and so says.
      await limitAfterFullDisk(folder)
        .then((bytes) => writeFile(`${configFile}.new`, configWith(`, max_file_store: ${bytes}`)))
        .then(() => rename(`${configFile}.new`, configFile))
        .catch(() => undefined);
      if (stopping.signal.aborted) return;
      server = launch(program, [...flags, `--port=${port}`], env);
      await ready().catch((error: unknown) => options.report?.(messageOf(error)));
    }
  }

  server = launch(program, [...flags, `--port=${settings.port || -1}`], env);
  const port = await ready().catch(async (error: unknown) => {
    await server.stop();
    await release();
    throw error;
  });
  const exited = restartAfterWriteFailures(port).then(release);
  return {
    url: `nats://127.0.0.1:${port}`,
    port,
    dataDir: folder,
    signal: (signal) => void server.process.kill(signal),
    exited,
    async stop() {
      stopping.abort();
      await server.stop();
      await exited;
    },
  };
}

/** Every subject is in memory, and each run of Go's collector scans them all. So it runs seldom while memory is ample. */
function collectorSettings(): Record<string, string> {
  const memoryBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return { GOGC: '300', GOMEMLIMIT: String(Math.floor(memoryBytes / 2)) };
}

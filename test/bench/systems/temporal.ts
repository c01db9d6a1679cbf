import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import { startPostgres } from './postgres.js';
import type { Setup, StepSystem } from './system.js';

export const TEMPORAL_VERSION = '1.32.0';
const CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
const PROGRAMS = join(CACHE, 'taskreel', `temporal-${TEMPORAL_VERSION}`);

/** The shortcuts that Temporal offers for speed. One queue partition suits one worker. */
const TUNING = {
  'system.enableEagerWorkflowStart': true,
  'system.enableActivityEagerExecution': true,
  'matching.numTaskqueueReadPartitions': 1,
  'matching.numTaskqueueWritePartitions': 1,
  'frontend.rps': 100_000,
  'frontend.namespaceRPS': 100_000,
};

function program(name: 'server' | 'sql'): string {
  const file = join(PROGRAMS, name);
  if (existsSync(file)) return file;
  console.log(`  Building Temporal ${TEMPORAL_VERSION} with Go. This happens once, and takes some minutes.`);
  const packages = ['server', 'tools/sql'].map((each) => `go.temporal.io/server/cmd/${each}@v${TEMPORAL_VERSION}`);
  const env = { ...process.env, GOBIN: PROGRAMS, CGO_ENABLED: '0' };
  execFileSync('go', ['install', ...packages], { env, stdio: 'inherit' });
  return file;
}

/** Creates one of its two databases, and gives the settings for it. */
function database(port: string, name: string, maxConns: number): object {
  const sql = (...args: string[]): unknown =>
    execFileSync(
      program('sql'),
      ['--plugin=postgres12', '--ep=127.0.0.1', `--port=${port}`, '--user=bench', `--db=${name}`, ...args],
      { stdio: 'pipe' },
    );
  sql('create-database');
  sql('setup-schema', '--version=0.0');
  sql('update-schema', `--schema-name=postgresql/v12/${name}`);
  const address = { connectAddr: `127.0.0.1:${port}`, connectProtocol: 'tcp', user: 'bench' };
  return { sql: { pluginName: 'postgres12_pgx', databaseName: name, ...address, maxConns, maxIdleConns: maxConns } };
}

/** The real server on PostgreSQL, with its four roles in one process. */
export async function startTemporal(setup: Setup, activities: 'usual' | 'local'): Promise<StepSystem> {
  const { group } = setup;
  const postgres = await startPostgres(setup);
  const [frontend, api, http] = [await freePort(), new Http(await freePort()), new Http(await freePort())];
  const role = async (ports: object = {}): Promise<object> => ({
    rpc: { grpcPort: await freePort(), membershipPort: await freePort(), bindOnLocalHost: true, ...ports },
  });
  // JSON is YAML too.
  const write = (name: string, settings: object): string => {
    writeFileSync(join(group.folder, name), JSON.stringify(settings));
    return join(group.folder, name);
  };
  const tuning = Object.fromEntries(Object.entries(TUNING).map(([key, value]) => [key, [{ value }]]));
  const address = `127.0.0.1:${frontend}`;
  const config = write('temporal.yaml', {
    log: { stdout: true, level: 'error' },
    persistence: {
      defaultStore: 'temporal',
      visibilityStore: 'visibility',
      numHistoryShards: 16,
      datastores: { temporal: database(postgres, 'temporal', 20), visibility: database(postgres, 'visibility', 4) },
    },
    global: { membership: { broadcastAddress: '127.0.0.1' } },
    services: {
      frontend: await role({ grpcPort: frontend, httpPort: api.port }),
      matching: await role(),
      history: await role(),
      worker: await role(),
    },
    clusterMetadata: {
      failoverVersionIncrement: 10,
      masterClusterName: 'bench',
      currentClusterName: 'bench',
      clusterInformation: { bench: { enabled: true, initialFailoverVersion: 1, rpcAddress: address } },
    },
    dynamicConfigClient: { filepath: write('tuning.yaml', tuning), pollInterval: '60s' },
  });
  group.start('temporal', program('server'), ['--config-file', config, '--allow-no-auth', 'start']);
  const namespace = { namespace: 'default', workflowExecutionRetentionPeriod: '86400s' };
  await group.until('Temporal', () => api.json('/api/v1/namespaces', namespace), 250);
  group.start('service', process.execPath, [
    inBench('dist/temporal-service.js'),
    String(http.port),
    address,
    activities,
  ]);
  const count = (from: number, steps: number): Promise<unknown> => http.json('/count', { from, steps });
  await group.until('a first task', () => count(0, 1), 250);
  return { count };
}

import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import type { Setup, StepSystem } from './system.js';

const SERVER = inBench(`node_modules/@restatedev/restate-server-linux-${process.arch}/bin/restate-server`);
const newNode = async (): Promise<Record<'node' | 'admin' | 'ingress', number>> => ({
  node: await freePort(),
  admin: await freePort(),
  ingress: await freePort(),
});

export async function startRestate({ group, fsync, cluster }: Setup): Promise<StepSystem> {
  const first = await newNode();
  const nodes = cluster ? [first, await newNode(), await newNode()] : [first];
  for (const [at, { node, admin, ingress }] of nodes.entries()) {
    const name = cluster ? `restate-${at}` : 'restate';
    const asMember = cluster && {
      RESTATE_NODE_NAME: name,
      RESTATE_AUTO_PROVISION: String(at === 0),
      // A write is acknowledged once two of the three have synced it, as in NATS.
      RESTATE_DEFAULT_REPLICATION: '2',
      RESTATE_METADATA_CLIENT__ADDRESSES: JSON.stringify(nodes.map((each) => `http://127.0.0.1:${each.node}`)),
    };
    group.start(name, SERVER, [], {
      env: {
        RESTATE_DISABLE_TELEMETRY: 'true',
        DO_NOT_TRACK: 'true',
        RESTATE_LOG_FILTER: 'warn',
        RESTATE_DEFAULT_NUM_PARTITIONS: '1',
        RESTATE_LISTEN_MODE: 'tcp',
        RESTATE_BIND_IP: '127.0.0.1',
        RESTATE_ADVERTISED_HOST: '127.0.0.1',
        RESTATE_BIND_ADDRESS: `127.0.0.1:${node}`,
        RESTATE_ADVERTISED_ADDRESS: `http://127.0.0.1:${node}`,
        RESTATE_ADMIN__BIND_ADDRESS: `127.0.0.1:${admin}`,
        RESTATE_INGRESS__BIND_ADDRESS: `127.0.0.1:${ingress}`,
        RESTATE_LOG_SERVER__ROCKSDB_DISABLE_WAL_FSYNC: String(!fsync),
        ...asMember,
      },
    });
  }
  const service = await freePort();
  group.start('service', process.execPath, [inBench('dist/restate-service.js'), String(service)], {
    env: { RESTATE_LOGGING: 'ERROR' },
  });
  const [adminApi, http] = [new Http(first.admin), new Http(first.ingress)];
  const count = (from: number, steps: number): Promise<unknown> => http.json('/bench/count', { from, steps });
  await group.until('Restate', () => adminApi.json('/deployments', { uri: `http://127.0.0.1:${service}` }), 100);
  // A node serves a task only once it has joined.
  for (const each of nodes.map(({ ingress }) => new Http(ingress))) {
    await group.until('a first task', () => each.json('/bench/count', { from: 0, steps: 1 }), 100);
  }
  return { count };
}

import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import type { Setup, StepSystem } from './system.js';

export async function startRestate({ group, fsync }: Setup): Promise<StepSystem> {
  const [node, admin, ingress, service] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const server = inBench(`node_modules/@restatedev/restate-server-linux-${process.arch}/bin/restate-server`);
  group.start('restate', server, [], {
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
    },
  });
  group.start('service', process.execPath, [inBench('dist/restate-service.js'), String(service)], {
    env: { RESTATE_LOGGING: 'ERROR' },
  });
  const [adminApi, http] = [new Http(admin), new Http(ingress)];
  const count = (from: number, steps: number): Promise<unknown> => http.json('/bench/count', { from, steps });
  await group.until('Restate', () => adminApi.json('/deployments', { uri: `http://127.0.0.1:${service}` }), 100);
  await group.until('a first task', () => count(0, 1), 100);
  return { count };
}

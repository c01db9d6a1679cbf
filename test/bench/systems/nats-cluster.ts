import { join } from 'node:path';
import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inProject } from '../paths.js';
import type { ProcessGroup } from '../process-group.js';

const PASSWORD = 'bench';
const ports = async (): Promise<number[]> => [await freePort(), await freePort(), await freePort()];

/** Three nodes, from the configuration that is shipped. Gives the URLs for services. */
export async function startNatsCluster(group: ProcessGroup, program = 'nats-server'): Promise<string> {
  const [clients, routes, monitors] = [await ports(), await ports(), await ports()];
  for (const [at, port] of clients.entries()) {
    const name = `nats-${at}`;
    const variables = {
      NODE_NAME: name,
      CLIENT_PASSWORD: PASSWORD,
      ROUTE_PASSWORD: PASSWORD,
      ROUTE_LISTEN: `127.0.0.1:${routes[at]}`,
      ROUTES: routes.map((route) => `nats://route:${PASSWORD}@127.0.0.1:${route}`),
    };
    const env = Object.fromEntries(Object.entries(variables).map(([key, value]) => [key, JSON.stringify(value)]));
    const files = ['--config', inProject('deploy/nats/cluster.conf'), '--store_dir', join(group.folder, name)];
    group.start(name, program, [...files, '--addr=127.0.0.1', `--port=${port}`, `--http_port=${monitors[at]}`], {
      env,
    });
  }
  for (const monitor of monitors.map((port) => new Http(port))) {
    await group.until('the NATS cluster', () => monitor.json('/healthz'), 100);
  }
  return clients.map((port) => `nats://taskreel:${PASSWORD}@127.0.0.1:${port}`).join(',');
}

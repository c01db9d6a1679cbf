import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findNatsServer } from '../../cli/broker/binary.js';
import { freePort } from '../support/free-port.js';
import { TestProcess } from '../support/test-process.js';

export class NatsNode extends TestProcess {
  constructor(
    readonly name: string,
    program: string,
    config: string,
    readonly port: number,
    private readonly monitorPort: number,
  ) {
    super(['--config', config], { program: [program] });
  }

  /** Undefined unless the node answers 200 in time. */
  async monitor(path: string): Promise<any> {
    try {
      const url = `http://127.0.0.1:${this.monitorPort}/${path}`;
      const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
      const body = await response.json();
      return response.ok ? body : undefined;
    } catch {
      return undefined;
    }
  }

  /** Resolves once its replicas have caught up. */
  async ready() {
    while (!(await this.monitor('healthz'))) {
      if (!this.running) throw new Error(`${this.name} ended:\n${this.logs.slice(-30).join('\n')}`);
      await sleep(250);
    }
  }

  async restart() {
    await this.kill();
    this.spawn();
    await this.ready();
  }
}

/** Three servers. Each user's password is its name: users are there to tell the connections apart. */
export async function startCluster(folder: string, users: string[]) {
  const program = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
  const routePorts = [await freePort(), await freePort(), await freePort()];
  const nodes: NatsNode[] = [];
  for (const [index, routePort] of routePorts.entries()) {
    const [name, port, monitorPort] = [`nats-${index}`, await freePort(), await freePort()];
    const config = join(folder, `${name}.conf`);
    writeFileSync(
      config,
      JSON.stringify({
        server_name: name,
        listen: `127.0.0.1:${port}`,
        http: `127.0.0.1:${monitorPort}`,
        jetstream: { store_dir: join(folder, name) },
        authorization: { timeout: 30, users: users.map((user) => ({ user, password: user })) },
        cluster: {
          name: 'chaos',
          listen: `127.0.0.1:${routePort}`,
          routes: routePorts.map((other) => `nats://127.0.0.1:${other}`),
          // Or services would learn the nodes' own addresses, and go round their proxies.
          no_advertise: true,
        },
      }),
    );
    nodes.push(new NatsNode(name, program, config, port, monitorPort));
  }
  await Promise.all(nodes.map((node) => node.ready()));

  /** The node that leads the newest stream whose name contains `part`, once that is not `deposed`. */
  async function leaderOf(part: string, deposed?: NatsNode): Promise<NatsNode> {
    for (; ; await sleep(250)) {
      for (const node of nodes.filter((each) => each !== deposed)) {
        const accounts = (await node.monitor('jsz?streams=true'))?.account_details ?? [];
        const streams = accounts.flatMap((account) => account.stream_detail ?? []);
        const [newest] = streams
          .filter(({ name }) => name.includes(part))
          .sort((a, b) => b.name.localeCompare(a.name, 'en', { numeric: true }));
        if (newest?.cluster?.leader === node.name) return node;
      }
    }
  }

  return { nodes, leaderOf, version: (await nodes[0]!.monitor('varz')).version as string };
}

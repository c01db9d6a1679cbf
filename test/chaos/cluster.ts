import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { findNatsServer } from '../../cli/broker/binary.js';
import { freePort } from '../support/free-port.js';
import { TestProcess, type ProcessOptions } from '../support/test-process.js';

const SHIPPED = new URL('../../deploy/nats/cluster.conf', import.meta.url);
const PROBE = new URL('../../deploy/nats/probe.sh', import.meta.url);
export const NODE_NAMES = ['nats-0', 'nats-1', 'nats-2'];

export class NatsNode extends TestProcess {
  constructor(
    readonly name: string,
    args: string[],
    options: ProcessOptions,
    readonly port: number,
    private readonly monitorPort: number,
  ) {
    super([...args, '--addr', '127.0.0.1', '--port', `${port}`, '--http_port', `${monitorPort}`], options);
  }

  urlFor(user = 'taskreel') {
    return `nats://${user}:${user}@127.0.0.1:${this.port}`;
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

  /** The names of the nodes to which it believes that it has a route. */
  async peers(): Promise<string[]> {
    const routes: { remote_name: string }[] = (await this.monitor('routez'))?.routes ?? [];
    return [...new Set(routes.map((route) => route.remote_name))];
  }

  /** Its own replicas. */
  async streams(): Promise<any[]> {
    const accounts = (await this.monitor('jsz?streams=true'))?.account_details ?? [];
    return accounts.flatMap((account) => account.stream_detail ?? []);
  }

  async listensOn(subject: string): Promise<boolean> {
    const found = (await this.monitor(`subsz?subs=true&test=${subject}`))?.subscriptions_list ?? [];
    return found.some((subscription) => subscription.subject === subject);
  }

  /** Resolves once it has both its routes, and its replicas have caught up. */
  async ready() {
    while (!(await this.monitor('healthz')) || (await this.peers()).length < 2) {
      if (!this.running) throw new Error(`${this.name} ended:\n${this.logs.slice(-30).join('\n')}`);
      await sleep(100);
    }
  }

  /** Like `ready`, but restarts it whenever its health check has the words for which the shipped probe would. */
  async readyUnderProbe() {
    const isDue = new RegExp(/grep -E '(.+)'/.exec(readFileSync(PROBE, 'utf8'))![1]!);
    for (; ; await sleep(250)) {
      const response = await fetch(`http://127.0.0.1:${this.monitorPort}/healthz`).catch(() => undefined);
      const body = (await response?.text()) ?? '';
      if (response?.ok) return;
      if (this.running && !isDue.test(body)) continue;
      await this.kill();
      this.spawn();
    }
  }

  /** Starts it again, after `kill -9` if it is running. With a `program`, that is its server from now on. */
  async restart(program?: string) {
    await this.kill();
    if (program) this.options.program = [program];
    this.spawn();
    await this.ready();
  }
}

interface ClusterOptions {
  /** To tell connections apart. Each one's password is its name. */
  users?: string[];
  /** More configuration. A block replaces the shipped one of its name. */
  config?: string;
}

/** Three servers on the shipped configuration, each with its data in `folder/<name>`. */
export async function startCluster(folder: string, { users = ['taskreel'], config = '' }: ClusterOptions = {}) {
  const program = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
  const routePorts = [await freePort(), await freePort(), await freePort()];
  const wires = new Worker(new URL('route-thread.mjs', import.meta.url), { workerData: routePorts });
  const [wirePorts] = (await once(wires, 'message')) as [number[][]];

  const file = join(folder, 'cluster.conf');
  const authorization = { timeout: 30, users: users.map((user) => ({ user, password: user })) };
  writeFileSync(file, `${readFileSync(SHIPPED, 'utf8')}\nauthorization: ${JSON.stringify(authorization)}\n${config}\n`);

  const nodes: NatsNode[] = [];
  for (const [index, name] of NODE_NAMES.entries()) {
    const routes = wirePorts[index]!.filter((_, to) => to !== index).map((to) => `nats://route:route@127.0.0.1:${to}`);
    const variables = {
      NODE_NAME: name,
      CLIENT_PASSWORD: 'taskreel',
      ROUTE_PASSWORD: 'route',
      ROUTE_LISTEN: `127.0.0.1:${routePorts[index]}`,
      ROUTES: routes,
    };
    const env = Object.fromEntries(Object.entries(variables).map(([key, value]) => [key, JSON.stringify(value)]));
    // Services and nodes that learned a node's own address would go round the proxies. This wire leads to the node
    // too, and is cut for good.
    wires.postMessage({ action: 'cut', one: index, other: index });
    const hidden = ['--no_advertise', '--cluster_advertise', `127.0.0.1:${wirePorts[index]![index]}`];
    const args = ['--config', file, '--store_dir', join(folder, name), ...hidden];
    nodes.push(new NatsNode(name, args, { program: [program], env }, await freePort(), await freePort()));
  }

  async function stop() {
    await Promise.all(nodes.map((node) => node.kill()));
    await wires.terminate();
  }
  await Promise.all(nodes.map((node) => node.ready())).catch((error) => stop().then(() => Promise.reject(error)));

  /** The node that leads the newest stream whose name contains `part`, once that is not `deposed`. */
  async function leaderOf(part: string, deposed?: NatsNode): Promise<NatsNode> {
    for (; ; await sleep(250)) {
      for (const node of nodes.filter((each) => each !== deposed)) {
        const [newest] = (await node.streams())
          .filter(({ name }) => name.includes(part))
          .sort((a, b) => b.name.localeCompare(a.name, 'en', { numeric: true }));
        if (newest?.cluster?.leader === node.name) return node;
      }
    }
  }

  /** Silently cuts a node off from the others, or from some. Clients still reach it. Returns the mend. */
  function cutOff(node: NatsNode, from = nodes.filter((other) => other !== node)): () => void {
    const tell = (action: 'cut' | 'mend') => {
      for (const other of from) wires.postMessage({ action, one: nodes.indexOf(node), other: nodes.indexOf(other) });
    };
    tell('cut');
    return () => tell('mend');
  }

  return {
    nodes,
    leaderOf,
    cutOff,
    stop,
    urlFor: (user?: string) => nodes.map((node) => node.urlFor(user)).join(','),
    versions: () => Promise.all(nodes.map(async (node) => (await node.monitor('varz'))?.version as string)),
  };
}

export type Cluster = Awaited<ReturnType<typeof startCluster>>;

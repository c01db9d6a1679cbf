import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { JWT_SECRET } from '../support/api.js';
import { startFaultProxy } from '../support/fault-proxy.js';
import { freePort } from '../support/free-port.js';
import { ServiceProcess } from '../support/service-process.js';
import { asVariables } from '../support/stack.js';
import { startCluster } from './cluster.js';
import type { Disk } from './disks.js';

const COPIES = { gateway: 2, orchestrator: 2, retention: 2, worker: 3 };
const SERVICES = Object.entries(COPIES).flatMap(([command, count]) =>
  Array.from({ length: count }, (_, index) => `${command}-${index}`),
);
export const LEASE_MS = 4000;

export interface Service {
  name: string;
  process: ServiceProcess;
  /** Breaks its links to all the nodes, and resolves after `ms`. A silent link stays so until it is replaced. */
  breakLinks(fault: 'cut' | 'silent' | 'delayed', ms: number): Promise<void>;
}

interface InstallationOptions {
  /** By node, if the run has disks of its own. */
  disks: Map<string, Disk> | undefined;
  /** For a soak. */
  sampled: boolean;
  /** NATS's own default, in place of the shipped sync of every write. */
  lazySync: boolean;
}

export async function startInstallation(folder: string, { disks, sampled, lazySync }: InstallationOptions) {
  const config = lazySync ? 'jetstream { sync_interval: "2m" }' : '';
  const cluster = await startCluster(folder, { users: [...SERVICES, 'checker'], config });
  const trail = join(folder, 'trail');
  writeFileSync(trail, '');

  const workerData = SERVICES.map((name) => cluster.nodes.map((node) => node.urlFor(name)));
  const links = new Worker(new URL('link-thread.mjs', import.meta.url), { workerData });
  const [linkUrls] = await once(links, 'message');

  const services: Service[] = [];
  for (const [index, name] of SERVICES.entries()) {
    const command = name.split('-')[0]!;
    const port = await freePort();
    const env = {
      ...asVariables({
        natsUrl: linkUrls[index].join(','),
        replicas: 3,
        jwtSecret: JWT_SECRET,
        rateLimit: 0,
        maxStreamsPerOwner: 0,
        leaseMs: LEASE_MS,
        parkAfterMs: 200,
        // Small enough for tasks to be removed and segments rotated among the faults.
        taskRetentionMs: 180_000,
        maxSegmentBytes: 8 * 1024 * 1024,
        [command === 'gateway' ? 'port' : 'healthPort']: port,
      }),
      CHAOS_TRAIL: trail,
      ...(sampled && {
        CHAOS_SAMPLES: join(folder, `${name}.samples`),
        NODE_OPTIONS: `--expose-gc --import ${new URL('probe.mjs', import.meta.url).href}`,
      }),
    };
    const args = command === 'worker' ? [command, fileURLToPath(new URL('tasks.ts', import.meta.url))] : [command];
    services.push({
      name,
      process: new ServiceProcess(args, { env }, `http://127.0.0.1:${port}`),
      async breakLinks(fault, ms) {
        links.postMessage({ index, fault, ms });
        await sleep(ms);
      },
    });
  }
  await Promise.all(services.map((service) => service.process.ready()));

  const copiesOf = (command: string) => services.filter(({ name }) => name.startsWith(command));
  const processes = services.map(({ name, process }) => [name, process] as const);
  return {
    folder,
    trail,
    cluster,
    disks,
    services,
    copiesOf,
    /** What clients connect to: one proxy for each gateway. */
    doors: await Promise.all(copiesOf('gateway').map(({ process }) => startFaultProxy(process.url))),
    checkerUrl: cluster.urlFor('checker'),
    /** Leaves each process's log in the folder. */
    async stop() {
      for (const [name, process] of [...processes, ...cluster.nodes.map((node) => [node.name, node] as const)]) {
        await process.kill();
        writeFileSync(join(folder, `${name}.log`), process.logs.join('\n'));
      }
      for (const disk of disks?.values() ?? []) await disk.unmount();
    },
  };
}

export type Installation = Awaited<ReturnType<typeof startInstallation>>;

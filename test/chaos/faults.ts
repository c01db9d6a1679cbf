import { setTimeout as sleep } from 'node:timers/promises';
import type { NatsNode } from './cluster.js';
import { LEASE_MS, type Installation, type Service } from './installation.js';
import type { Random } from './random.js';

export interface Scene {
  installation: Installation;
  random: Random;
  /** The services that may be ended. A soak spares one copy of each, whose memory it follows. */
  mortal: Service[];
  /** It runs alone, and what clients feel of it is measured. */
  timed: boolean;
  /** Says whom the fault hits. */
  hit: <Victim extends { name: string }>(victim: Victim) => Victim;
  /** Applies a fault to one of these workers in the middle of a step. `resumed` is when another has begun the step. */
  midStep(workers: Service[], fault: (worker: Service, resumed: Promise<unknown>) => Promise<unknown>): Promise<void>;
  /** Counts a sign that a fault of NATS took effect. */
  saw(sign: 'elections' | 'routesLost' | 'diskErrors' | 'unsyncedBytesLost' | 'upgrades', count?: number): void;
}

export type Fault = (scene: Scene) => Promise<unknown>;

/** A silent cut that is timed outlasts the elections, so that service has to come back before the mend. */
const CUT_MS = 20_000;

const pastLease = (random: Random) => sleep(LEASE_MS + 500 + random.below(2000));
const ofKind = (services: Service[], command: string) => services.filter(({ name }) => name.startsWith(command));
const anyOf = (services: Service[], random: Random) =>
  random.pick(ofKind(services, random.pick(['worker', 'worker', 'orchestrator', 'gateway', 'retention'])));
const anyStream = (random: Random) => random.pick(['_log_', '_log_', '_work', '_registry', '_suspensions']);

async function until(holds: () => boolean | Promise<boolean>) {
  while (!(await holds())) await sleep(100);
}

async function freeze(process: { freeze(): void; thaw(): void }, until: Promise<unknown>) {
  process.freeze();
  await until;
  process.thaw();
}

function breakLinks({ installation, random, hit }: Scene, fault: Parameters<Service['breakLinks']>[0]) {
  return hit(anyOf(installation.services, random)).breakLinks(fault, 500 + random.below(2 * LEASE_MS));
}

/** Hits the node that leads some stream. `deposed` resolves once another does. */
async function anyLeader({ installation: { cluster }, random, hit, saw }: Scene) {
  const stream = anyStream(random);
  const node = hit(await cluster.leaderOf(stream));
  return { node, deposed: () => cluster.leaderOf(stream, node).then(() => saw('elections')) };
}

async function cutSilently({ installation: { cluster }, saw }: Scene, node: NatsNode, from: NatsNode[], held: unknown) {
  const mend = cluster.cutOff(node, from);
  const noticed = from.map((other) => until(async () => !(await other.peers()).includes(node.name)));
  await Promise.all([held, ...noticed]);
  saw('routesLost', from.length);
  mend();
  await Promise.all(cluster.nodes.map((each) => each.ready()));
}

/** Until a write has failed. NATS then writes no more, and it is up to the shipped probe to notice. */
async function fillDisks({ installation, saw }: Scene, nodes: NatsNode[]) {
  const failures = nodes.map((node) => node.waitForLog(/no space left on device/, node.logs.length));
  for (const failure of failures) failure.then(() => saw('diskErrors')).catch(() => undefined);
  const over = Promise.any(failures).then(() => sleep(2000));
  await Promise.all(nodes.map(({ name }) => installation.disks!.get(name)!.fillUntil(over)));
  await Promise.all(nodes.map((node) => node.readyUnderProbe()));
}

export const SERVICE_FAULTS = {
  'kill -9 of a worker': ({ mortal, midStep, hit }) =>
    midStep(ofKind(mortal, 'worker'), (worker) => hit(worker).process.restart()),
  'kill -9 of a gateway': ({ mortal, random, hit }) => hit(random.pick(ofKind(mortal, 'gateway'))).process.restart(),
  'kill -9 of an orchestrator and a retention service': ({ mortal, random, hit }) =>
    Promise.all(['orchestrator', 'retention'].map((name) => hit(random.pick(ofKind(mortal, name))).process.restart())),
  'worker frozen past the lease': ({ installation, random, midStep, hit }) =>
    midStep(installation.copiesOf('worker'), (worker, resumed) =>
      freeze(hit(worker).process, Promise.all([pastLease(random), resumed])),
    ),
  'service frozen past the lease': ({ installation, random, hit }) =>
    freeze(hit(anyOf(installation.services, random)).process, pastLease(random)),
  'links to NATS cut': (scene) => breakLinks(scene, 'cut'),
  'links to NATS silent': (scene) => breakLinks(scene, 'silent'),
  'links to NATS delayed': (scene) => breakLinks(scene, 'delayed'),
  async 'links to clients delayed, then cut'({ installation: { doors }, random, hit }) {
    hit({ name: 'every client' });
    await Promise.all(doors.map((door) => door.stall(random.below(1000))));
    for (const door of doors) door.cut();
  },
  async 'rolling restart of a service'({ mortal, random, hit }) {
    for (const service of ofKind(mortal, random.pick(['worker', 'worker', 'orchestrator', 'gateway']))) {
      await hit(service).process.terminate();
      await service.process.restart();
    }
  },
} satisfies Record<string, Fault>;

export const NODE_FAULTS = {
  async 'kill -9 of a stream leader'(scene) {
    const { node } = await anyLeader(scene);
    await node.kill();
    await sleep(scene.random.below(8000));
    await node.restart();
  },
  async 'stream leader frozen past an election'(scene) {
    const { node, deposed } = await anyLeader(scene);
    await freeze(node, Promise.all([sleep(10_000), deposed()]));
    await node.ready();
  },
  async 'rolling restart of NATS'({ installation, hit }) {
    for (const node of installation.cluster.nodes) {
      await hit(node).terminate();
      await node.restart();
    }
  },
  async 'stream leader silently cut off from both nodes'(scene) {
    const { node, deposed } = await anyLeader(scene);
    const others = scene.installation.cluster.nodes.filter((other) => other !== node);
    await cutSilently(scene, node, others, Promise.all([sleep(scene.timed ? CUT_MS : 0), deposed()]));
  },
  async 'stream leader silently cut off from one node'(scene) {
    const { node } = await anyLeader(scene);
    const other = scene.hit(scene.random.pick(scene.installation.cluster.nodes.filter((each) => each !== node)));
    await cutSilently(scene, node, [other], sleep(scene.timed ? CUT_MS : 0));
  },
} satisfies Record<string, Fault>;

/** These are faults of NATS too, but need disks of the run's own. */
export const DISK_FAULTS = {
  'disk of a stream leader full': async (scene) => fillDisks(scene, [(await anyLeader(scene)).node]),
  'disks of all nodes full': (scene) => fillDisks(scene, scene.installation.cluster.nodes.map(scene.hit)),
  async 'power cut of a stream leader'(scene) {
    const { node } = await anyLeader(scene);
    await node.kill();
    scene.saw('unsyncedBytesLost', await scene.installation.disks!.get(node.name)!.cutPower());
    await node.restart();
  },
} satisfies Record<string, Fault>;

export const UPGRADE = 'upgrade of NATS, node by node';

/** As docs/deployment.md says to: lame duck mode, the new server, and its health check before the next node. */
export const upgradeTo =
  (program: string): Fault =>
  async ({ installation: { cluster }, hit, saw }) => {
    const before = await cluster.versions();
    for (const node of cluster.nodes) {
      hit(node).child.kill('SIGUSR2');
      await node.exited;
      await node.restart(program);
    }
    const after = await cluster.versions();
    if (after.some((version, index) => version === before[index]))
      throw new Error(`NATS is still ${after.join(', ')}.`);
    saw('upgrades', after.length);
  };

export type FaultName = keyof (typeof SERVICE_FAULTS & typeof NODE_FAULTS & typeof DISK_FAULTS) | typeof UPGRADE;

import { setTimeout as sleep } from 'node:timers/promises';
import { LEASE_MS, type Installation, type Service } from './installation.js';
import { randomFor, type Random } from './random.js';

interface Scene {
  installation: Installation;
  random: Random;
  /** The services that may be ended. A soak spares one copy of each, whose memory it follows. */
  mortal: Service[];
  /** Says whom the fault hits. */
  hit: <Victim extends { name: string }>(victim: Victim) => Victim;
  /** Applies a fault to one of these workers in the middle of a step. `resumed` is when another has begun the step. */
  midStep(workers: Service[], fault: (worker: Service, resumed: Promise<unknown>) => Promise<unknown>): Promise<void>;
  /** Says that a stream's leader was replaced. */
  elected(): void;
}

type Fault = (scene: Scene) => Promise<unknown>;

const pastLease = (random: Random) => sleep(LEASE_MS + 500 + random.below(2000));
const ofKind = (services: Service[], command: string) => services.filter(({ name }) => name.startsWith(command));
const anyOf = (services: Service[], random: Random) =>
  random.pick(ofKind(services, random.pick(['worker', 'worker', 'orchestrator', 'gateway', 'retention'])));
const anyStream = (random: Random) => random.pick(['_log_', '_log_', '_work', '_registry', '_suspensions']);

async function freeze(process: { freeze(): void; thaw(): void }, until: Promise<unknown>) {
  process.freeze();
  await until;
  process.thaw();
}

function breakLinks({ installation, random, hit }: Scene, fault: Parameters<Service['breakLinks']>[0]) {
  return hit(anyOf(installation.services, random)).breakLinks(fault, 500 + random.below(2 * LEASE_MS));
}

const SERVICE_FAULTS = {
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
  async 'links to clients delayed, then cut'({ installation: { doors }, random }) {
    await Promise.all(doors.map((door) => door.stall(random.below(1000))));
    for (const door of doors) door.cut();
  },
  async 'rolling restart'({ mortal, random, hit }) {
    for (const service of ofKind(mortal, random.pick(['worker', 'worker', 'orchestrator', 'gateway']))) {
      await hit(service).process.terminate();
      await service.process.restart();
    }
  },
} satisfies Record<string, Fault>;

const NODE_FAULTS = {
  async 'kill -9 of a stream leader'(scene) {
    const node = scene.hit(await scene.installation.cluster.leaderOf(anyStream(scene.random)));
    await node.kill();
    await sleep(scene.random.below(8000));
    await node.restart();
  },
  async 'stream leader frozen past an election'({ installation: { cluster }, random, hit, elected }) {
    const stream = anyStream(random);
    const node = hit(await cluster.leaderOf(stream));
    await freeze(node, Promise.all([sleep(10_000), cluster.leaderOf(stream, node).then(elected)]));
    await node.ready();
  },
  async 'rolling restart of NATS'({ installation, hit }) {
    for (const node of installation.cluster.nodes) {
      await hit(node).terminate();
      await node.restart();
    }
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof SERVICE_FAULTS | keyof typeof NODE_FAULTS;

/**
 * Every sixth fault hits NATS. Each lane goes round its kinds in a seeded order, one fault at a time, so two nodes are
 * always up; the lanes overlap.
 */
export function planFaults(seed: number, count: number) {
  const lanes = [SERVICE_FAULTS, NODE_FAULTS].map((faults: Record<string, Fault>) => ({
    faults,
    left: [] as string[],
    plan: [] as Planned[],
  }));
  for (let index = 0; index < count; index++) {
    const random = randomFor(seed, `fault ${index}`);
    const lane = lanes[index % 6 === 1 ? 1 : 0]!;
    if (lane.left.length === 0) lane.left = Object.keys(lane.faults);
    const name = lane.left.splice(random.below(lane.left.length), 1)[0]!;
    lane.plan.push({ index, name, apply: (scene) => lane.faults[name]!({ ...scene, random }) });
  }
  return lanes.map(({ plan }) => plan);
}

interface Planned {
  index: number;
  name: string;
  apply(scene: Omit<Scene, 'random'>): Promise<unknown>;
}

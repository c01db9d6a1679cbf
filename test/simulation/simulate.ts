import { cancelTask } from '../../libs/lifecycle/index.js';
import { Worker } from '../../services/executor-worker/worker.js';
import { Customer, type Scene } from './customer.js';
import { Installation } from './installation.js';
import { Ledger } from './ledger.js';
import { MemoryServer } from './memory-server.js';
import { Storm } from './storm.js';
import { tasksOf, type Order } from './tasks.js';
import { virtualiseGlobals } from './virtual-globals.js';
import { World } from './world.js';

const TASKS = 6;
/** How long anything may take once the faults have stopped. */
const PATIENCE_MS = 300_000;
const LEAF_KINDS = ['steps', 'stream', 'map', 'wait'] as const;
const KINDS = [...LEAF_KINDS, 'stream', 'question', 'race', 'callback', 'signals', 'parent'] as const;

/** One run: a load under faults, then calm, in which every task must end and every stream must empty. */
export async function simulate(seed: number, trace?: (line: string) => void): Promise<World> {
  const world = new World(seed, trace);
  const restore = virtualiseGlobals(world);
  try {
    await world.run(() => story(world));
  } finally {
    restore();
  }
  return world;
}

async function story(world: World): Promise<void> {
  const { random } = world;
  // Small messages send inputs, events and checkpoints to blobs.
  const server = new MemoryServer(world, random.pick([4096, 1024 * 1024]));
  const ledger = new Ledger(world, server);
  const storm = new Storm(world);
  const installation = new Installation(world, server, storm, tasksOf(world, ledger));
  const scene = { world, ledger, installation };
  await installation.start();
  await world.sleep(500);

  storm.raging = true;
  const idler = new Customer(scene, 'carol', 'mixed', { kind: 'idle', padding: '' });
  const customers = Array.from({ length: TASKS }, (_, index) => customerFor(scene, index % 2 ? 'alice' : 'bob'));
  const busy = new Set([idler, ...customers]);
  void idler.create('idle').then(() => busy.delete(idler));
  customers.forEach(async (customer, index) => {
    await world.sleep(random.span(8000));
    // Two owners use each id.
    await customer.create(`request${index >> 1}`);
    await customer.attend();
    busy.delete(customer);
  });
  const calmAt = world.now + storm.lastsMs;
  while (world.now < calmAt) {
    await world.sleep(1000);
    if (random.chance(0.2)) installation.drain(random.pick([...installation.copies]));
  }
  storm.raging = false;
  world.note('calm');

  /** Waits until `left` lists nothing. */
  async function eventually(promise: string, left: () => string[]): Promise<void> {
    const deadline = world.now + PATIENCE_MS;
    while (left().length > 0 && world.now < deadline) await world.sleep(500);
    world.check(left().length === 0, promise, () => left().join('; '));
  }
  const unended = () => [...ledger.lives.values()].filter((life) => !life.terminal && life !== idler.life);
  const stuck = ({ life, order }: Customer) => `${life?.name} ${order.kind} is ${life?.mark?.phase ?? 'new'}`;

  // A create that its client had given up on may land after the task's removal, and so begin a life that nobody attends.
  // It may hold the slot that a customer waits for.
  const cancelled = new Set<unknown>();
  function cancelUnattended(): void {
    if (customers.some(({ life }) => !life) || !idler.life) return;
    for (const { life } of customers) cancelled.add(life);
    for (const life of unended().filter((each) => !cancelled.has(each) && !each.record.parent)) {
      cancelled.add(life);
      void installation.request(async ({ store }) => {
        const task = await store.tasks.find(life.record);
        if (task) await cancelTask(store, task, 'unattended');
      });
    }
  }
  await eventually('progress', () => {
    cancelUnattended();
    return [...busy].map(stuck);
  });
  await eventually('progress', () => {
    cancelUnattended();
    const frozen = [...installation.copies].filter(({ actor }) => actor.frozenUntil + 1000 > world.now);
    return [...unended().map(({ name }) => `${name} has not ended`), ...frozen.map(({ actor }) => actor.name)];
  });

  await eventually('invariant 7', () => [
    ...(idler.life.mark?.phase === 'parked' ? [] : [stuck(idler)]),
    ...[...installation.copies]
      .filter(({ service, tails }) => (service instanceof Worker ? service['intake'].used : tails?.size))
      .map(({ actor }) => `${actor.name} holds a task`),
  ]);
  void idler.signal('last', null);
  await eventually('progress', () => (idler.life.terminal ? [] : [stuck(idler)]));

  installation.doze();
  await eventually('retention', () => {
    const { catalog } = ledger.names;
    const { open, next } = JSON.parse(String(server.stream(catalog.name).select(`${catalog.prefix}segments`)[0]!.data));
    // A copy of retention that died may have made the next ones early.
    const segments = [...open, next, next + 1].map((segment: number) => ledger.names.segmentName(segment));
    return [...server.streams].flatMap(([name, { messages }]) => {
      if (name.includes('_log_') && !segments.includes(name)) return [`the closed segment ${name} is left`];
      if (name === catalog.name) return [];
      // What landed after its task's removal stays until its segment is closed.
      const strays = new Set([...ledger.lives.values()].flatMap((life) => [...life.strays]));
      return [...messages.values()]
        .filter(({ sequence }) => !strays.has(sequence))
        .map(({ subject }) => `${subject} is left`);
    });
  });
}

function customerFor(scene: Scene, ownerId: string): Customer {
  const { random } = scene.world;
  const orderOf = (kind: Order['kind']): Order => ({
    kind,
    ms: random.chance(0.5) ? 200 + random.span(4000) : undefined,
    padding: random.chance(0.25) ? 'x'.repeat(2500) : '',
  });
  const type = random.pick(['mixed', 'mixed', 'mixed', 'limited', 'limited', 'timed']);
  const kind = type === 'timed' && random.chance(0.4) ? 'idle' : random.pick(KINDS);
  const order = { ...orderOf(kind), child: kind === 'parent' ? orderOf(random.pick(LEAF_KINDS)) : undefined };
  // A parent in the line of its own child would wait for ever.
  return new Customer(scene, ownerId, kind === 'parent' && type === 'limited' ? 'mixed' : type, order);
}

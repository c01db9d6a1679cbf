import type { TaskDefinition } from '../../libs/durable/api/task-definition.js';
import type { Logger } from '../../libs/process/logger.js';
import type { WorkerSettings } from '../../libs/process/settings/worker.js';
import { BrokerUnavailableError } from '../../libs/store/broker.js';
import { retryWhileUnavailable } from '../../libs/store/retrying.js';
import { Store } from '../../libs/store/store.js';
import { Worker } from '../../services/executor-worker/worker.js';
import { Tails } from '../../services/gateway/streams/tails.js';
import { Orchestrator } from '../../services/orchestrator/orchestrator.js';
import { Retention } from '../../services/retention/retention.js';
import { FAIR, Link } from './link.js';
import { MemoryBroker } from './memory-broker.js';
import type { MemoryServer } from './memory-server.js';
import type { Storm } from './storm.js';
import { Actor, type World } from './world.js';

export const NAMESPACE = 'sim';
const CLIENT_TIMEOUT_MS = 6000;

type Role = 'gateway' | 'orchestrator' | 'worker' | 'retention';

export type Settings = Installation['settings'];

export interface Copy {
  role: Role;
  actor: Actor;
  store: Store;
  /** A gateway's. */
  tails?: Tails;
  service?: Worker | Orchestrator | Retention;
}

/** The copies of the four services. Each one that dies or stops is replaced. */
export class Installation {
  readonly copies = new Set<Copy>();
  readonly settings;
  private readonly logger: Logger;
  private tasks: readonly TaskDefinition[] = [];
  private started = 0;
  private slackMs = 0;

  constructor(
    private readonly world: World,
    private readonly server: MemoryServer,
    private readonly storm: Storm,
  ) {
    const { random } = world;
    this.settings = {
      ...{ leaseMs: 2000, parkAfterMs: random.pick([0, 300, 1000]), concurrency: random.pick([2, 4, 100]) },
      ...{ cancelGraceMs: 2000, cancelTimeoutMs: 5000, graceMs: random.pick([200, 3000]), maxCrashes: 1000 },
      ...{ maxResultBytes: 1e6, maxWriteBytes: 1e5, maxOperations: 1e4, maxEvents: 1e5 },
      ...{ taskRetentionMs: random.pick([500, 4000, 15_000]), orphanRetentionMs: storm.longestStallMs },
      conversationRetentionMs: 200_000,
      ...{ maxSegmentBytes: random.pick([2000, 1e9]), openSegments: random.pick([1, 2]) },
    };
    const describe = (fields: any, message = '') => `${message} ${fields?.err?.stack ?? JSON.stringify(fields)}`;
    const note = (fields: any, message = '') => world.trace && world.note(`log: ${message} ${fields?.err ?? ''}`);
    const error = (fields: object, message: string) =>
      world.check(false, 'no error is logged', () => describe(fields, message));
    const logger: Partial<Logger> = {
      isLevelEnabled: () => false,
      debug: note,
      info: note,
      warn: note,
      error: error as Logger['error'],
    };
    this.logger = logger as Logger;
    storm.onKill = (actor) => {
      for (const copy of [...this.copies]) if (copy.actor === actor) this.replace(copy);
    };
  }

  async start(tasks: readonly TaskDefinition[]): Promise<void> {
    this.tasks = tasks;
    const { random } = this.world;
    await this.connect(this.world.actor!, FAIR).setUp();
    const numbers = { worker: random.between(2, 3), orchestrator: random.between(1, 2), gateway: 2, retention: 1 };
    if (random.chance(0.3)) numbers.retention = 2;
    for (const [role, number] of Object.entries(numbers)) {
      for (let copy = 0; copy < number; copy++) this.add(role as Role, 0);
    }
  }

  /** Slows every timer, for when only retention has anything left to do. */
  doze(): void {
    this.slackMs = 8000;
    for (const { actor } of this.copies) actor.timerSlackMs = this.slackMs;
  }

  /** SIGTERM, as in a deploy. */
  drain(copy: Copy): void {
    this.world.at(this.world.now, copy.actor, async () => {
      const { service } = copy;
      if (!service) return;
      copy.service = undefined;
      this.world.count('drain');
      this.world.note('drain');
      await service.stop();
      this.replace(copy);
    });
  }

  /** A client's request to any gateway, repeated until one answers. A request that it gave up on may still be served. */
  async request<Answer>(serve: (gateway: Copy) => Promise<Answer>): Promise<Answer> {
    const { world } = this;
    const client = world.actor;
    for (;;) {
      const gateway = world.random.pick([...this.copies].filter(({ role }) => role === 'gateway'));
      try {
        return await new Promise<Answer>((resolve, reject) => {
          const reply = (action: () => void) => world.at(world.now + 1, client, action);
          world.at(world.now + CLIENT_TIMEOUT_MS, client, () => reject(new BrokerUnavailableError('No answer.')));
          world.at(world.now + 1, gateway.actor, () =>
            serve(gateway).then(
              (answer) => reply(() => resolve(answer)),
              (error) => reply(() => reject(error)),
            ),
          );
        });
      } catch (error) {
        if (!(error instanceof BrokerUnavailableError)) throw error;
        await world.sleep(50 + world.random.span(2000));
      }
    }
  }

  private connect(actor: Actor, weather: Link['weather']): Store {
    return new Store(new MemoryBroker(this.server, new Link(this.world, actor, weather)), NAMESPACE);
  }

  private replace(copy: Copy): void {
    if (!this.copies.delete(copy)) return;
    copy.actor.alive = false;
    this.add(copy.role, this.world.random.span(4000));
  }

  private add(role: Role, delayMs: number): void {
    const { world, settings, logger } = this;
    const actor = new Actor(`${role}${++this.started}`);
    actor.skewMs = world.random.between(-this.storm.mostSkewMs, this.storm.mostSkewMs);
    actor.timerSlackMs = Math.max(this.slackMs, { retention: 2500, orchestrator: 4000, gateway: 0, worker: 0 }[role]);
    const store = this.connect(actor, this.storm);
    const copy: Copy = { role, actor, store, tails: role === 'gateway' ? new Tails(store, logger) : undefined };
    this.copies.add(copy);
    world.at(world.now + delayMs, actor, async () => {
      if (role === 'gateway') return void setInterval(() => copy.tails!.tick(performance.now()), 1000);
      const never = () => false;
      if (delayMs > 0) await retryWhileUnavailable(() => store.setUp(), never);
      const service =
        role === 'worker'
          ? new Worker({ store, settings: settings as typeof settings & WorkerSettings, logger }, this.tasks)
          : new (role === 'orchestrator' ? Orchestrator : Retention)(store, settings, logger);
      await service.start();
      copy.service = service;
    });
  }
}

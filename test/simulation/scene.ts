import type { TaskRecord } from '../../libs/core/index.js';
import { cancelTask, createTask, taskTypeFor, type CreateRequest } from '../../libs/lifecycle/index.js';
import type { Store } from '../../libs/store/index.js';
import { Installation } from './installation.js';
import { Ledger, type Life } from './ledger.js';
import { MemoryServer } from './memory-server.js';
import type { Part } from './scenario.js';
import { Storm } from './storm.js';
import type { World } from './world.js';

/** How long anything may take once the faults have stopped. */
const PATIENCE_MS = 300_000;

/** What the scenarios of one seed share. */
export class Scene {
  readonly parts: Part[] = [];
  readonly server: MemoryServer;
  readonly ledger: Ledger;
  readonly storm: Storm;
  readonly installation: Installation;
  private readonly creating = new Set<{ ownerId: string; clientRequestId: string }>();

  constructor(readonly world: World) {
    // Small messages send inputs, events and checkpoints to blobs.
    this.server = new MemoryServer(world, world.random.pick([4096, 1024 * 1024]));
    this.ledger = new Ledger(world, this.server, this.parts);
    this.storm = new Storm(world);
    this.installation = new Installation(world, this.server, this.storm);
  }

  /** Creates a task through a gateway, on the newest version unless one is given. Rejects if it is refused. */
  async create(request: Omit<CreateRequest, 'type'> & { type: string }, version?: string): Promise<Life> {
    this.creating.add(request);
    try {
      const { task } = await this.installation.request(async ({ store }) => {
        const type = await taskTypeFor(store, request.type);
        return createTask(store, { ...request, type: { ...type, version: version ?? type.version } });
      });
      const { ownerId } = request;
      this.world.check(task.ownerId === ownerId, 'invariant 8', () => `${ownerId} was given a task of ${task.ownerId}`);
      const life = this.ledger.lives.get(task.life)!;
      life.attended = true;
      return life;
    } finally {
      this.creating.delete(request);
    }
  }

  /** Acts on a task as a gateway's route does. Undefined if the task is gone. */
  act<Answer>(life: Life, action: (store: Store, task: TaskRecord) => Promise<Answer>): Promise<Answer | undefined> {
    return this.installation.request(async ({ store }) => {
      const task = await store.tasks.get(life.record.id);
      return task?.life === life.record.life ? action(store, task) : undefined;
    });
  }

  cancel(life: Life, reason: string): Promise<boolean | undefined> {
    life.cancelReasons.add(reason);
    return this.act(life, (store, task) => cancelTask(store, task, reason));
  }

  /**
   * A create that its client had given up on may land after the task's removal, and so begin a life that nobody
   * attends. It may hold the slot that another waits for.
   */
  cancelUnattended(): void {
    for (const life of this.ledger.lives.values()) {
      const { parent, ownerId, clientRequestId } = life.record;
      if (life.attended || life.terminal || parent) continue;
      if ([...this.creating].some((it) => it.ownerId === ownerId && it.clientRequestId === clientRequestId)) continue;
      life.attended = true;
      void this.cancel(life, 'unattended');
    }
  }

  /** Waits until `left` lists nothing. For when the faults have stopped. */
  async eventually(promise: string, left: () => string[]): Promise<void> {
    const { world } = this;
    const deadline = world.now + PATIENCE_MS;
    while (left().length > 0 && world.now < deadline) await world.sleep(500);
    world.check(left().length === 0, promise, () => left().join('; '));
  }
}

import { hashOf } from '../../core/ids.js';
import { rankOf, Rota } from '../../core/flow/rota.js';
import { refOf, type TaskRecord } from '../../core/task-record.js';
import type { Catalog } from '../catalog.js';
import type { Pauses } from '../pauses.js';
import { pause } from '../retrying.js';
import type { Work } from '../work.js';
import type { Held, HeldItem } from './held.js';
import { QueueGauge, type QueueReading } from './queue-gauge.js';

/** An older look at a queue is renewed in the background. */
const FRESH_MS = 20;
/** An older one is not used at all. */
const USABLE_MS = 1000;
/** How long an item waits in memory for room, which saves a short burst the cost of being held back. */
const PATIENCE_MS = 100;
const LOOK_MS = 5;

interface Arrival {
  task: TaskRecord;
  after: number;
  messageId: string | undefined;
  urgent: boolean;
}

interface Waiter extends Arrival {
  since: number;
  settle(stored: Promise<void>): void;
}

interface Queue {
  gauge: QueueGauge;
  arrivals: Rota<Waiter>;
  /** The same, oldest first. */
  byAge: Set<Waiter>;
  draining: boolean;
}

/**
 * The way into the work queues. A queue is first in, first out, so it is kept shallow: an item goes in while there is
 * room and nothing is held back, and otherwise is held back until an orchestrator gives its owner a turn.
 */
export class Turns {
  private readonly queues = new Map<string, Queue>();

  constructor(
    private readonly work: Work,
    private readonly held: Held,
    private readonly catalog: Catalog,
    private readonly pauses: Pauses,
  ) {}

  /** Resolves once the item is stored in one place or the other. An `urgent` one passes those that are held back. */
  async enqueue(task: TaskRecord, after: number, messageId?: string, urgent = false): Promise<void> {
    if (after === 0 && (await this.pauses.holds(task.type, task))) return;
    const queue = this.queueOf(task.type, task.version);
    const { gauge, arrivals } = queue;
    const arrival: Arrival = { task, after, messageId, urgent };
    if (gauge.ageMs > USABLE_MS) await gauge.look();
    else if (gauge.ageMs > FRESH_MS) gauge.look().catch(() => undefined);
    if ((urgent || arrivals.size === 0) && mayEnter(gauge, arrival)) return this.send(gauge, arrival);
    return new Promise((settle) => {
      const waiter: Waiter = { ...arrival, since: performance.now(), settle };
      arrivals.add(task.ownerId, rankOf(task, after, urgent), waiter);
      queue.byAge.add(waiter);
      if (!queue.draining) void this.drain(queue);
    });
  }

  /** The tasks that wait for a worker, held back or not. */
  async backlog(type: string, version: string): Promise<number> {
    const [queue, held] = await Promise.all([this.work.backlog(type, version), this.held.count(hashOf(type, version))]);
    return (queue?.waiting ?? 0) + held;
  }

  async holdsAnyOf({ type, version, ownerId }: TaskRecord): Promise<boolean> {
    return (await this.held.count(hashOf(type, version), ownerId)) > 0;
  }

  gaugeOf(type: string, version: string): QueueGauge {
    return this.queueOf(type, version).gauge;
  }

  private queueOf(type: string, version: string): Queue {
    const key = `${type.length} ${type}${version}`;
    let queue = this.queues.get(key);
    if (!queue) {
      const gauge = new QueueGauge(() => this.read(type, version));
      queue = { gauge, arrivals: new Rota(), byAge: new Set(), draining: false };
      this.queues.set(key, queue);
    }
    return queue;
  }

  private async read(type: string, version: string): Promise<QueueReading> {
    const [backlog, held, { workers }] = await Promise.all([
      this.work.backlog(type, version),
      this.held.count(hashOf(type, version)),
      this.catalog.view(),
    ]);
    const slots = workers
      .filter(({ serves }) => serves.some((served) => served.type === type && served.version === version))
      .reduce((sum, worker) => sum + worker.slots, 0);
    return { waiting: 0, delivered: 0, deliveries: 0, pulls: 0, ...backlog, slots, held };
  }

  private async drain(queue: Queue): Promise<void> {
    const { gauge, arrivals, byAge } = queue;
    queue.draining = true;
    try {
      while (arrivals.size > 0) {
        if (gauge.held === 0 || gauge.ageMs > FRESH_MS) await gauge.look();
        const sends: Promise<void>[] = [];
        arrivals.takeWhile((arrival) => {
          if (!mayEnter(gauge, arrival)) return false;
          const sending = this.send(gauge, arrival);
          arrival.settle(sending);
          byAge.delete(arrival);
          return sends.push(sending) > 0;
        });
        const [oldest] = byAge;
        if (!oldest) return;
        const backlogged = gauge.held > Math.max(0, gauge.roomForFew);
        if (backlogged || performance.now() - oldest.since > PATIENCE_MS) this.holdAll(queue);
        else await (sends.length > 0 ? Promise.allSettled(sends) : pause(LOOK_MS));
      }
    } catch (error) {
      for (const arrival of arrivals.takeWhile(() => true)) arrival.settle(Promise.reject(error));
      byAge.clear();
    } finally {
      queue.draining = false;
    }
  }

  private send(gauge: QueueGauge, { task, after, messageId }: Arrival): Promise<void> {
    return gauge.sending(task.ownerId, () => this.work.enqueue(task, after, messageId));
  }

  private holdAll({ gauge, arrivals, byAge }: Queue): void {
    byAge.clear();
    const first = gauge.held === 0;
    const writes = arrivals
      .takeWhile(() => true)
      .map((arrival) => {
        const write = this.hold(arrival);
        arrival.settle(write);
        return write;
      });
    gauge.held += writes.length;
    if (first) void Promise.allSettled(writes).then(() => this.held.announce());
  }

  private hold({ task, after, urgent, messageId = `${task.life}.${after}.${task.revision}` }: Arrival): Promise<void> {
    const { type, version, ownerId } = task;
    const item: HeldItem = { kind: 'item', task: refOf(task), after, type, version };
    const rank = rankOf(task, after, urgent);
    return this.work.traced(task, () => this.held.add(hashOf(type, version), ownerId, rank, item, messageId));
  }
}

function mayEnter(gauge: QueueGauge, { task, urgent }: Arrival): boolean {
  // Only a few, or one owner could fill the queue by answering thousands of questions.
  if (urgent && gauge.hasFew(task.ownerId)) return true;
  if (gauge.held > 0) return false;
  return gauge.room > 0 || (gauge.roomForFew > 0 && gauge.hasFew(task.ownerId));
}

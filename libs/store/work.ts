import type { WorkItem } from '../core/claim.js';
import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf } from '../core/ids.js';
import { refOf, type TaskRecord, type TaskRef } from '../core/task-record.js';
import type { Tracing } from '../process/telemetry/tracing.js';
import { EVERY_SUBJECT, type Backlog, type Broker, type Consumer, type Delivery } from './broker.js';
import { GroupAck } from './flow/group-ack.js';
import type { Names } from './names.js';
import { PAGE_MESSAGES } from './subject-reader.js';

/** What a timer asks the orchestrator to look at. A timer may fire twice, or after its reason has passed. */
export type Alarm =
  | { kind: 'task'; task: TaskRef; dueAt: number }
  | { kind: 'wake'; task: TaskRef; dueAt: number }
  | { kind: 'suspension'; task: TaskRef; dueAt: number; id: string }
  | { kind: 'pause'; type: string; when: 'now' | 'later'; dueAt: number }
  | { kind: 'schedule'; key: string; timerId: string; dueAt: number }
  | { kind: 'webhook'; key: string; id: string; dueAt: number }
  | { kind: 'line'; line: { id: string; limit: number }; dueAt: number };

// The broker refuses later dates.
const LATEST = Date.UTC(2200, 0);

/** The queues of work items, one for each task type and version, and the timers. */
export class Work {
  readonly alarms: string;
  readonly items: string;
  /** Items mostly come in runs for one queue, whose subject takes a hash to make. */
  private latest: { type: string; version: string; subject: string } | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
    private readonly tracing?: Tracing,
  ) {
    this.alarms = `${names.work.prefix}alarm`;
    this.items = `${names.work.prefix}run.*`;
  }

  /**
   * Passes whatever is held back; `Turns.enqueue` is the fair way in. A second item for the same start or park is
   * harmless, and `messageId` only saves a worker the trouble.
   */
  enqueue(task: TaskRecord, after: number, messageId?: string): Promise<void> {
    return this.traced(task, () => this.send(task.type, task.version, { task: refOf(task), after }, messageId));
  }

  async send(type: string, version: string, item: WorkItem, messageId?: string): Promise<void> {
    if (this.latest?.type !== type || this.latest.version !== version) {
      this.latest = { type, version, subject: this.names.queue(type, version).subject };
    }
    await this.broker.append(this.latest.subject, encodeRecord(item), { messageId });
  }

  traced(task: TaskRecord, send: () => Promise<void>): Promise<void> {
    return this.tracing?.sending(task, send) ?? send();
  }

  consume(type: string, version: string, leaseMs: number, listener: (delivery: Delivery) => void): Consumer {
    const { consumer, subject } = this.names.queue(type, version);
    const spec = { stream: this.names.work.name, name: consumer, filter: subject, ackWaitMs: leaseMs };
    const acks = new GroupAck(this.broker, spec.stream, subject);
    const pulling = this.broker.consume(spec, (delivery) => listener(acks.wrap(delivery)));
    return {
      get healthy() {
        return pulling.healthy;
      },
      want: (count) => pulling.want(count),
      withdraw: () => pulling.withdraw(),
      stop: () => (acks.stop(), pulling.stop()),
    };
  }

  removeConsumer(type: string, version: string): Promise<void> {
    return this.broker.removeConsumer(this.names.work.name, this.names.queue(type, version).consumer);
  }

  /** Undefined until a worker has served the queue. */
  backlog(type: string, version: string): Promise<Backlog | undefined> {
    return this.broker.backlog(this.names.work.name, this.names.queue(type, version).consumer);
  }

  /** Replaces any timer with the same key. */
  async arm(alarm: Alarm): Promise<void> {
    const schedule = { at: Math.min(LATEST, Math.ceil(alarm.dueAt)), target: this.alarms };
    await this.broker.append(`${this.names.work.prefix}timer.${timerKey(alarm)}`, encodeRecord(alarm), { schedule });
  }

  /**
   * Sets again the timers of one page that should have fired by `dueBy`. NATS tries a timer once, and leaves it for
   * good if storage is full at that moment. Resolves with where the next page starts, which is 1 after the last.
   */
  async rearmOverdue(from: number, dueBy: number): Promise<number> {
    const { name, prefix } = this.names.work;
    const page = await this.broker.read(name, EVERY_SUBJECT, from, PAGE_MESSAGES);
    for (const { subject, data, sequence, at } of page) {
      if (!subject.startsWith(`${prefix}timer.`)) continue;
      const { dueAt } = decodeRecord<Alarm>(data.toString());
      if (Math.max(at, dueAt) > dueBy) continue;
      // The fence spares a timer that has fired or been replaced since the read.
      const schedule = { at: Math.ceil(dueAt), target: this.alarms };
      await this.broker.append(subject, data, { expect: sequence, schedule });
    }
    return (page.at(-1)?.sequence ?? 0) + 1;
  }

  /** Removes the timers of a task's life, of a line or of a schedule. */
  disarm(owner: string): Promise<void> {
    return this.broker.purge(this.names.work.name, `${this.names.work.prefix}timer.${owner}.*`);
  }
}

/** A task's keys hold the due time, so a slow writer cannot replace a timer that a later park set. */
function timerKey(alarm: Alarm): string {
  if (alarm.kind === 'pause') return `${hashOf(alarm.type)}.pause-${alarm.when}`;
  if (alarm.kind === 'schedule') return `${alarm.timerId}.schedule-${Math.ceil(alarm.dueAt)}`;
  if (alarm.kind === 'webhook') return `${alarm.id}.webhook-${Math.ceil(alarm.dueAt)}`;
  if (alarm.kind === 'line') return `${alarm.line.id}.line`;
  return `${alarm.task.life}.${alarm.kind === 'suspension' ? alarm.id : `${alarm.kind}-${Math.ceil(alarm.dueAt)}`}`;
}

import { decodeRecord, encodeRecord } from '../core/format.js';
import { refOf, type TaskRef } from '../core/task-record.js';
import { BrokerUnavailableError, type Broker } from './broker.js';
import type { Place } from './names.js';
import { backOff } from './retrying.js';
import { PAGE_MESSAGES } from './subject-reader.js';

const MAX_READS = 6;

export interface LineEntry {
  task: TaskRef;
  sequence: number;
}

/**
 * First-in, first-out queues of tasks. The first `limit` entries of a line hold its slots, so there is no counter to
 * leak. An entry only ever moves forward: one that a lagging replica shows at the front is there, or has left.
 */
export class WaitingLines {
  constructor(
    private readonly broker: Broker,
    readonly place: Place,
  ) {}

  /** Idempotent while the task is in the line. */
  async enter(line: string, task: TaskRef): Promise<void> {
    await this.broker.append(this.subject(line, task.life), encodeRecord({ task: refOf(task) }), { expect: 0 });
  }

  /**
   * Enters, and says whether the task is among the first `limit`. A replica that lags makes the line look short, so only
   * one that shows the task's own entry is believed. A count is enough while a whole page of places is free.
   */
  async enterWithin(line: string, task: TaskRef, limit: number): Promise<boolean> {
    await this.enter(line, task);
    if (limit > PAGE_MESSAGES && (await this.length(line)) <= limit - PAGE_MESSAGES) return true;
    for (let reads = 1; reads <= MAX_READS; reads++) {
      const front = await this.front(line, limit);
      if (front.some((entry) => entry.task.life === task.life)) return true;
      if (front.length === limit) return false;
      await backOff(reads);
    }
    throw new BrokerUnavailableError('The replicas of NATS are too far behind to count the tasks.');
  }

  async leave(line: string, task: TaskRef): Promise<void> {
    const entry = await this.broker.last(this.place.name, this.subject(line, task.life));
    if (entry) await this.broker.remove(this.place.name, entry.sequence);
  }

  async isEmpty(line: string): Promise<boolean> {
    return (await this.broker.next(this.place.name, this.subject(line, '*'), 0)) === undefined;
  }

  length(line: string): Promise<number> {
    return this.broker.count(this.place.name, this.subject(line, '*'));
  }

  async front(line: string, count: number): Promise<LineEntry[]> {
    const entries: LineEntry[] = [];
    while (entries.length < count) {
      const max = Math.min(PAGE_MESSAGES, count - entries.length);
      const from = (entries.at(-1)?.sequence ?? 0) + 1;
      const page = await this.broker.read(this.place.name, this.subject(line, '*'), from, max);
      for (const { data, sequence } of page) entries.push({ ...decodeRecord<LineEntry>(data.toString()), sequence });
      if (page.length < max) break;
    }
    return entries;
  }

  private subject(line: string, life: string): string {
    return `${this.place.prefix}${line}.${life}`;
  }
}

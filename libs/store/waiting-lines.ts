import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf } from '../core/ids.js';
import { refOf, type TaskRef } from '../core/task-record.js';
import { BrokerUnavailableError, type Broker, type Stored } from './broker.js';
import type { Place } from './names.js';
import { backOff } from './retrying.js';
import { PAGE_MESSAGES, readThrough } from './subject-reader.js';

const MAX_READS = 6;

export interface LineEntry {
  task: TaskRef;
  sequence: number;
  /** A hash of the owner's id. */
  owner?: string;
  /** Written ahead of the task's record. */
  early?: boolean;
  /** The park that the task is to wake from, if it leaves the line when it parks. */
  after?: number;
}

type Entrant = TaskRef & { ownerId?: string };

function decode({ data, sequence }: Stored): LineEntry {
  return { ...decodeRecord<LineEntry>(data.toString()), sequence };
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

  /** Does nothing, and resolves false, while the task is in the line. */
  async enter(line: string, task: Entrant, details?: Pick<LineEntry, 'early' | 'after'>): Promise<boolean> {
    const entry = { task: refOf(task), owner: task.ownerId && hashOf(task.ownerId), ...details };
    return (await this.broker.append(this.subject(line, task.life), encodeRecord(entry), { expect: 0 })) !== undefined;
  }

  /** Enters to wake from a park, at the back, in place of any entry that is left from before that park. */
  async reenter(line: string, task: Entrant, after: number): Promise<void> {
    while (!(await this.enter(line, task, { after }))) {
      const entry = await this.find(line, task);
      if ((entry?.after ?? 0) >= after) return;
      if (entry) await this.remove(entry);
    }
  }

  async find(line: string, task: TaskRef): Promise<LineEntry | undefined> {
    const stored = await this.broker.last(this.place.name, this.subject(line, task.life));
    return stored && decode(stored);
  }

  /** All that stand before a task that is in the line. Some may have left just now. */
  async ahead(line: string, task: TaskRef): Promise<LineEntry[]> {
    const own = (await this.find(line, task))?.sequence ?? 0;
    const entries: LineEntry[] = [];
    for await (const page of readThrough(this.broker, this.place.name, this.subject(line, '*'), 1, own)) {
      entries.push(...page.filter(({ sequence }) => sequence < own).map(decode));
    }
    return entries;
  }

  remove({ sequence }: LineEntry): Promise<void> {
    return this.broker.remove(this.place.name, sequence);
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
    const entry = await this.find(line, task);
    if (entry) await this.remove(entry);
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
      entries.push(...page.map(decode));
      if (page.length < max) break;
    }
    return entries;
  }

  private subject(line: string, life: string): string {
    return `${this.place.prefix}${line}.${life}`;
  }
}

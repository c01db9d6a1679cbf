import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf } from '../core/ids.js';
import { refOf, type TaskRef } from '../core/task-record.js';
import type { Broker } from './broker.js';
import type { Catalog } from './catalog.js';
import type { Place } from './names.js';
import { readThrough } from './subject-reader.js';
import type { LineEntry } from './waiting-lines.js';
import type { Work } from './work.js';

const RECHECK_MS = 10_000;

/**
 * Paused task types, and the starts that they hold. While any start is held a timer is set, so a resume takes effect
 * even if its gateway dies, or a service goes on holding starts for a moment after it.
 */
export class Pauses {
  constructor(
    private readonly broker: Broker,
    private readonly place: Place,
    private readonly catalog: Catalog,
    private readonly work: Work,
  ) {}

  async pause(type: string): Promise<void> {
    await this.catalog.bucket<{ type: string; at: number }>().create(keyOf(type), { type, at: Date.now() });
    this.catalog.publishChange();
  }

  async resume(type: string): Promise<void> {
    await this.catalog.bucket().purge(keyOf(type));
    this.catalog.publishChange();
    await this.lookAgain(type, 'now');
  }

  /** From the leader, unlike the catalog's view. */
  async isPaused(type: string): Promise<boolean> {
    return (await this.catalog.bucket().read(keyOf(type))) !== undefined;
  }

  /** Resolves true if the type is paused, and the task's start is now kept here. */
  async holds(type: string, task: TaskRef): Promise<boolean> {
    if (!(await this.catalog.view()).paused.has(type)) return false;
    // Always a new entry: an earlier one of the same task may be just about to be removed.
    await this.broker.append(this.subject(type, task.life), encodeRecord({ task: refOf(task) }));
    await this.lookAgain(type, 'later');
    return true;
  }

  /** The oldest held starts. Empty only if there are none. */
  async front(type: string, max: number): Promise<LineEntry[]> {
    const filter = this.subject(type, '*');
    const first = await this.broker.next(this.place.name, filter, 0);
    if (!first) return [];
    for await (const page of readThrough(this.broker, this.place.name, filter, first.sequence, Infinity, max)) {
      return page.map(({ data, sequence }) => ({ ...decodeRecord<LineEntry>(data.toString()), sequence }));
    }
    return [];
  }

  remove({ sequence }: LineEntry): Promise<void> {
    return this.broker.remove(this.place.name, sequence);
  }

  /** For a task that is being removed. */
  async forget(type: string, { life }: TaskRef): Promise<void> {
    if ((await this.catalog.view()).paused.has(type))
      await this.broker.purge(this.place.name, this.subject(type, life));
  }

  lookAgain(type: string, when: 'now' | 'later'): Promise<void> {
    return this.work.arm({ kind: 'pause', type, when, dueAt: Date.now() + (when === 'now' ? 0 : RECHECK_MS) });
  }

  private subject(type: string, life: string): string {
    return `${this.place.prefix}paused-${hashOf(type)}.${life}`;
  }
}

function keyOf(type: string): string {
  return `pause.${hashOf(type)}`;
}

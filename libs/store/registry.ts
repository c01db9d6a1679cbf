import { isTaskId } from '../core/ids.js';
import type { TaskRecord, TaskRef } from '../core/task-record.js';
import { Bucket } from './bucket.js';

type Life = Pick<TaskRef, 'id' | 'life'>;

export class Registry extends Bucket<TaskRecord> {
  /** The task as a caller may know it. Any text may be passed. */
  async get(taskId: string): Promise<TaskRecord | undefined> {
    const task = isTaskId(taskId) ? await this.read(taskId) : undefined;
    return task?.deleted ? undefined : task;
  }

  /** The current record of this very life of the task, even while it is being deleted. */
  async find({ id, life }: Life): Promise<TaskRecord | undefined> {
    const task = await this.read(id);
    return task?.life === life ? task : undefined;
  }

  /** Resolves with the record that stands, or undefined if the task is gone. `change` returns undefined for none. */
  async amend(
    known: TaskRecord,
    change: (current: TaskRecord) => Partial<TaskRecord> | undefined,
  ): Promise<TaskRecord | undefined> {
    const merge = (current: TaskRecord): TaskRecord | undefined => {
      const fields = current.life === known.life ? change(current) : undefined;
      return fields && { ...current, ...fields };
    };
    const task = await this.update(known.id, merge, known);
    return task?.life === known.life ? task : undefined;
  }
}

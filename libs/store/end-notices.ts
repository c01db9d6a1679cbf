import type { StoredEvent } from '../core/event.js';
import type { TaskRef } from '../core/task-record.js';
import type { Broker } from './broker.js';
import type { Names } from './names.js';

export interface EndNotice {
  life: string;
  /** Left out if it is long. */
  event?: StoredEvent;
}

/**
 * Tells whoever waits only for a task's end, which spares them hearing each of its commits. A notice is sent once the
 * end is in the log. It is not stored, so it may be lost or come twice.
 */
export class EndNotices {
  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
  ) {}

  send({ id, life }: TaskRef, event: StoredEvent | undefined): void {
    const notice: EndNotice = { life, event };
    this.broker.broadcast(this.names.ended(id), JSON.stringify(notice));
  }

  /** It may begin before the task is created. Returns the function that ends it. */
  listen(taskId: string, listener: (notice: EndNotice) => void): () => void {
    return this.broker.listen(this.names.ended(taskId), ({ data }) => listener(JSON.parse(data.toString())));
  }
}

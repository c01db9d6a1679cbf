import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf, hashOfName } from '../core/ids.js';
import { EVERY_SUBJECT, type Broker, type Stored } from './broker.js';
import type { Place } from './names.js';
import { readBackwards } from './subject-reader.js';

const BATCH_ENTRIES = 100;

export interface IndexEntry {
  id: string;
  life: string;
  type: string;
}

export interface IndexBatch {
  sequence: number;
  /** Oldest first. */
  entries: IndexEntry[];
}

interface OpenBatch {
  entries: IndexEntry[];
  written: Promise<number>;
}

/**
 * The lists of tasks, in order of creation: one for each owner and one for each conversation. An entry is written before
 * its record, so every task is listed, and a reader skips entries that name none.
 */
export class TaskIndex {
  private readonly open = new Map<string, OpenBatch>();

  constructor(
    private readonly broker: Broker,
    readonly place: Place,
  ) {}

  /** With no owner, the filter that matches every owner's list. */
  listOf(ownerId?: string, conversationId?: string): string {
    if (ownerId === undefined) return `${this.place.prefix}owner.*`;
    if (conversationId === undefined) return `${this.place.prefix}owner.${hashOfName(ownerId)}`;
    return `${this.place.prefix}conversation.${hashOf(ownerId, conversationId)}`;
  }

  /** Entries added in one turn of the event loop share a message. Resolves with its sequence. */
  add(list: string, entry: IndexEntry): Promise<number> {
    let batch = this.open.get(list);
    if (!batch || batch.entries.length >= BATCH_ENTRIES) {
      const entries: IndexEntry[] = [];
      const written = new Promise((resolve) => setImmediate(resolve)).then(async () => {
        if (this.open.get(list)?.entries === entries) this.open.delete(list);
        return (await this.broker.append(list, encodeRecord({ entries }))) ?? 0;
      });
      this.open.set(list, (batch = { entries, written }));
    }
    batch.entries.push(entry);
    return batch.written;
  }

  decode({ data, sequence }: Stored): IndexBatch {
    return { entries: decodeRecord<IndexBatch>(data.toString()).entries, sequence };
  }

  async at(sequence: number): Promise<Stored | undefined> {
    const stored = await this.broker.next(this.place.name, EVERY_SUBJECT, sequence);
    return stored?.sequence === sequence ? stored : undefined;
  }

  /** The batches of a list before a sequence, newest first. */
  async *backwards(list: string, before = Infinity): AsyncGenerator<IndexBatch> {
    for await (const stored of readBackwards(this.broker, this.place.name, list, before)) yield this.decode(stored);
  }
}

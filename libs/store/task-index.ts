import { decodeRecord, encodeRecord } from '../core/format.js';
import { token } from '../core/ids.js';
import type { Broker, Stored } from './broker.js';
import type { Place } from './names.js';
import { readThrough } from './subject-reader.js';

const BATCH_ENTRIES = 100;
const WINDOW_MESSAGES = 100;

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
    if (conversationId === undefined) return `${this.place.prefix}owner.${token(ownerId)}`;
    return `${this.place.prefix}conversation.${token(ownerId, conversationId)}`;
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
    const stored = await this.broker.next(this.place.name, `${this.place.prefix}>`, sequence);
    return stored?.sequence === sequence ? stored : undefined;
  }

  /** The batches of a list before a sequence, newest first. */
  async *backwards(list: string, before = Infinity): AsyncGenerator<IndexBatch> {
    const last = await this.broker.last(this.place.name, list);
    if (!last) return;
    if (last.sequence < before) yield this.decode(last);
    for (before = Math.min(before, last.sequence); ;) {
      const previous = list.endsWith('*') ? undefined : await this.broker.previous(this.place.name, list, before);
      const page = previous ? [previous] : await this.window(list, before);
      if (!page[0]) return;
      before = page[0].sequence;
      for (const stored of page.reverse()) yield this.decode(stored);
    }
  }

  /**
   * The stretch that ends at the last match before `before`. JetStream reads a wildcard only forwards, and only the
   * leader can tell the start of a list from a replica that lags.
   */
  private async window(list: string, before: number): Promise<Stored[]> {
    const firstFrom = async (from: number): Promise<number> =>
      (await this.broker.next(this.place.name, list, from))?.sequence ?? Infinity;
    let from = await firstFrom(before - WINDOW_MESSAGES);
    if (from >= before) {
      // Removed tasks left a hole of unknown width. Bisect for its start.
      from = await firstFrom(0);
      if (from >= before) return [];
      while (before - from > WINDOW_MESSAGES) {
        const middle = Math.floor((from + before) / 2);
        const found = await firstFrom(middle);
        if (found < before) from = found;
        else before = middle;
      }
    }
    const stretch: Stored[] = [];
    for await (const page of readThrough(this.broker, this.place.name, list, from, before - 1)) {
      stretch.push(...page.filter(({ sequence }) => sequence < before));
    }
    return stretch;
  }
}

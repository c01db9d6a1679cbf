import { decodeRecord, encodeRecord } from '../core/format.js';
import { token } from '../core/ids.js';
import { EVERY_SUBJECT, type Broker, type Stored } from './broker.js';
import type { Place } from './names.js';
import { readThrough } from './subject-reader.js';

const BATCH_ENTRIES = 100;
const WINDOW_MESSAGES = 256;
const WINDOW_GROWTH = 8;
/** An empty window this wide suggests that the list has begun after it. */
const WIDE_WINDOW = 10_000;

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
    const stored = await this.broker.next(this.place.name, EVERY_SUBJECT, sequence);
    return stored?.sequence === sequence ? stored : undefined;
  }

  /**
   * The batches of a list before a sequence, newest first. JetStream is quick only forwards, so this reads windows of
   * sequences that widen where the list is sparse and narrow where it is dense.
   */
  async *backwards(list: string, before = Infinity): AsyncGenerator<IndexBatch> {
    const last = await this.broker.last(this.place.name, list);
    if (!last) return;
    if (last.sequence < before) yield this.decode(last);
    before = Math.min(before, last.sequence);
    let oldest: number | undefined;
    for (let width = WINDOW_MESSAGES; before > (oldest ?? 1);) {
      const from = Math.max(oldest ?? 1, before - width);
      const window = await this.between(list, from, before);
      if (!window) {
        width /= WINDOW_GROWTH;
        continue;
      }
      for (const stored of window.reverse()) yield this.decode(stored);
      before = from;
      if (window.length === 0 && width >= WIDE_WINDOW) {
        oldest ??= (await this.broker.next(this.place.name, list, 0))?.sequence ?? before;
      }
      if (window.length < WINDOW_MESSAGES / WINDOW_GROWTH) width *= WINDOW_GROWTH;
    }
  }

  /** Undefined if there are too many. */
  private async between(list: string, from: number, before: number): Promise<Stored[] | undefined> {
    const found: Stored[] = [];
    for await (const page of readThrough(this.broker, this.place.name, list, from, before - 1, WINDOW_MESSAGES / 2)) {
      found.push(...page.filter(({ sequence }) => sequence < before));
      if (found.length > WINDOW_MESSAGES) return undefined;
    }
    return found;
  }
}

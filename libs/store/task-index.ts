import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf } from '../core/ids.js';
import { EVERY_SUBJECT, type Broker, type Stored } from './broker.js';
import type { Place } from './names.js';

const BATCH_ENTRIES = 100;
/** A window is sized to hold this many batches, and is read in lanes that each hold a few. */
const WINDOW_BATCHES = 32;
const LANE_BATCHES = 4;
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
    if (conversationId === undefined) return `${this.place.prefix}owner.${hashOf(ownerId)}`;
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
    for (let width = WINDOW_BATCHES, expected = 0; before > (oldest ?? 1);) {
      const from = Math.max(oldest ?? 1, before - width);
      const window = await this.inLanes(list, from, before, Math.max(1, Math.floor(expected / LANE_BATCHES)));
      if (!window) {
        width = Math.ceil((before - from) / WINDOW_GROWTH);
        continue;
      }
      for (const stored of window.reverse()) yield this.decode(stored);
      before = from;
      if (window.length === 0 && width >= WIDE_WINDOW) {
        oldest ??= (await this.broker.next(this.place.name, list, 0))?.sequence ?? before;
      }
      const growth = Math.min(WINDOW_GROWTH, WINDOW_BATCHES / window.length);
      width = Math.ceil(width * growth);
      expected = window.length * growth;
    }
  }

  /** Undefined if a lane holds too many. */
  private async inLanes(list: string, from: number, before: number, lanes: number): Promise<Stored[] | undefined> {
    const edge = (lane: number): number => from + Math.ceil(((before - from) * lane) / lanes);
    const found = await Promise.all(
      Array.from({ length: lanes }, (_, lane) => this.between(list, edge(lane), edge(lane + 1))),
    );
    return found.every((lane) => lane !== undefined) ? found.flat() : undefined;
  }

  /** One at a time: to end a batch read, NATS counts what is left, which loads up to half the stream and stops writes. */
  private async between(list: string, from: number, before: number): Promise<Stored[] | undefined> {
    const found: Stored[] = [];
    while (from < before) {
      const stored = await this.broker.next(this.place.name, list, from);
      if (!stored || stored.sequence >= before) break;
      if (found.push(stored) > WINDOW_BATCHES) return undefined;
      from = stored.sequence + 1;
    }
    return found;
  }
}

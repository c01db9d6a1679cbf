import type { HistoryEntry } from '../core/conversation/history.js';
import type { Turn } from '../core/conversation/turn.js';
import { decodeRecord, encodeRecord } from '../core/format.js';
import { hashOf, randomId } from '../core/ids.js';
import { refOf, type BlobRef, type TaskRecord, type TaskRef } from '../core/task-record.js';
import type { Broker, Stored } from './broker.js';
import { Bucket } from './bucket.js';
import type { Names } from './names.js';
import { readThrough } from './subject-reader.js';
import { fewAtOnce } from './few-at-once.js';

const CHUNK_BYTES = 256 * 1024;
const REMOVALS_AT_ONCE = 50;

export interface ConversationId {
  ownerId: string;
  conversationId: string;
}

/** Lists a conversation for its owner. It is rewritten as each turn begins and ends, which also times its retention. */
export interface ConversationRecord extends ConversationId {
  revision: number;
  updatedAt: number;
  /** The newest turn. */
  taskId: string;
  type: string;
}

/** A turn that has not been added to the history yet. */
export interface WaitingTurn extends Turn {
  place: number;
  enteredAt: number;
  task: TaskRef;
  retryOf?: string;
}

export interface StoredEntry extends HistoryEntry {
  life: string;
  type: string;
  /** Absent if the task was deleted before it could be added. */
  part?: BlobRef & { bytes: number };
  summary?: BlobRef;
}

/** The first line of each chunk, by which erasure finds it even if no entry came to name it. */
export interface ChunkLabel {
  id: string;
  life: string;
  /** Set on a summary, which holds the words of every turn before this place. */
  covers?: number;
  /** Entries have it too, since their subject holds only a hash. */
  of?: ConversationId;
}

/** What an entry or a chunk belongs to. */
export interface HistoryTrace {
  conversation: Conversation;
  life: string;
  /** The id of the value that it is a chunk of. Absent for an entry. */
  chunkOf?: string;
}

export class Conversations {
  readonly records: Bucket<ConversationRecord>;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
  ) {
    this.records = new Bucket(broker, names.conversations);
  }

  of(id: ConversationId): Conversation {
    return new Conversation(this.broker, this.names, this.records, id);
  }

  /** Undefined unless the task is an agent's turn in a conversation. */
  ofTurn({ turn, ownerId, conversationId }: TaskRecord): Conversation | undefined {
    return turn && conversationId !== undefined ? this.of({ ownerId, conversationId }) : undefined;
  }

  /** For a message of the history stream. Undefined if it does not say whose it is. */
  traceOf(stored: Stored): HistoryTrace | undefined {
    const isChunk = stored.subject.startsWith(`${this.names.history.prefix}chunk.`);
    const { of, life, id } = isChunk ? labelOf(stored) : decodeRecord<ChunkLabel>(stored.data.toString());
    return of && { conversation: this.of(of), life, chunkOf: isChunk ? id : undefined };
  }

  /** Matches the records of one owner. */
  listOf(ownerId: string): string {
    return `${this.names.conversations.prefix}${hashOf(ownerId)}.*`;
  }
}

/**
 * One conversation: its line of unfinished turns, and its history. The history is a small entry for each turn on one
 * subject and the turn's messages in chunks on another, so a reader can choose turns before it reads their words.
 */
export class Conversation {
  private readonly id: ConversationId;
  private readonly key: string;
  private readonly linePrefix: string;
  private readonly entrySubject: string;
  private readonly chunkSubject: string;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
    private readonly records: Bucket<ConversationRecord>,
    { ownerId, conversationId }: ConversationId,
  ) {
    const id = (this.id = { ownerId, conversationId });
    const hash = hashOf(id.ownerId, id.conversationId);
    this.key = `${hashOf(id.ownerId)}.${hash}`;
    this.linePrefix = `${names.conversationLines.prefix}${hash}.`;
    this.entrySubject = `${names.history.prefix}entry.${hash}`;
    this.chunkSubject = `${names.history.prefix}chunk.${hash}`;
  }

  record(): Promise<ConversationRecord | undefined> {
    return this.records.read(this.key);
  }

  async touch({ id: taskId, type }: { id: string; type: string }): Promise<void> {
    await this.records.write(this.key, { ...this.id, taskId, type, updatedAt: Date.now() });
  }

  /** Idempotent while the task is in the line. */
  async enter(task: TaskRef, { messageId, replaces, followUp }: Turn, retryOf: string | undefined): Promise<void> {
    const entry = encodeRecord({ ...this.id, messageId, replaces, followUp, task: refOf(task), retryOf });
    await this.broker.append(this.linePrefix + task.life, entry, { expect: 0 });
  }

  async waiting(life: string): Promise<WaitingTurn | undefined> {
    const stored = await this.broker.last(this.names.conversationLines.name, this.linePrefix + life);
    return stored && waitingTurn(stored);
  }

  /** Oldest first, by the leader's word: two turns that each missed the other would both run. */
  async line(upToLife?: string): Promise<WaitingTurn[]> {
    const turns: WaitingTurn[] = [];
    while (turns.length === 0 || turns.at(-1)?.task.life !== upToLife) {
      const next = await this.broker.next(
        this.names.conversationLines.name,
        `${this.linePrefix}*`,
        (turns.at(-1)?.place ?? 0) + 1,
      );
      if (!next) break;
      turns.push(waitingTurn(next));
    }
    return turns;
  }

  leave({ place }: WaitingTurn): Promise<void> {
    return this.broker.remove(this.names.conversationLines.name, place);
  }

  async entries(): Promise<(StoredEntry & { sequence: number })[]> {
    const entries = [];
    for await (const { data, sequence } of this.messages(this.entrySubject)) {
      entries.push({ ...decodeRecord<StoredEntry>(data.toString()), sequence });
    }
    return entries;
  }

  /** A turn's entry, if it was written after this sequence. By the leader's word. */
  async entryAfter(life: string, sequence: number): Promise<StoredEntry | undefined> {
    for (;;) {
      const next = await this.broker.next(this.names.history.name, this.entrySubject, sequence + 1);
      const entry = next && decodeRecord<StoredEntry>(next.data.toString());
      if (!next || entry?.life === life) return entry;
      sequence = next.sequence;
    }
  }

  /** Resolves false if the turn has an entry already. `known` saves the first read. */
  async add(entry: StoredEntry, known?: readonly (StoredEntry & { sequence: number })[]): Promise<boolean> {
    for (let entries = known ?? (await this.entries()); ; entries = await this.entries()) {
      const standing = entries.find(({ life }) => life === entry.life);
      if (standing) return standing.part?.id === entry.part?.id;
      const expect = entries.at(-1)?.sequence ?? 0;
      const json = encodeRecord({ ...entry, of: this.id });
      if ((await this.broker.append(this.entrySubject, json, { expect })) !== undefined) return true;
    }
  }

  async put(label: Omit<ChunkLabel, 'id' | 'of'>, value: unknown): Promise<BlobRef & { bytes: number }> {
    const bytes = Buffer.from(JSON.stringify(value));
    const ref = { id: randomId(), first: 0, last: 0, bytes: bytes.length };
    const header = Buffer.from(`${encodeRecord({ ...label, id: ref.id, of: this.id })}\n`);
    const size = Math.min(CHUNK_BYTES, Math.floor(this.broker.maxPayloadBytes / 2));
    for (let from = 0; from < bytes.length; from += size) {
      const chunk = Buffer.concat([header, bytes.subarray(from, from + size)]);
      ref.last = (await this.broker.append(this.chunkSubject, chunk, { messageId: `${ref.id}.${from}` })) ?? 0;
      ref.first ||= ref.last;
    }
    return ref;
  }

  /** In one pass over the chunks. Undefined for a value that has been erased, wholly or in part. */
  async get<Value>(refs: readonly (BlobRef | undefined)[]): Promise<(Value | undefined)[]> {
    const known = refs.filter((ref) => ref !== undefined);
    if (known.length === 0) return refs.map(() => undefined);
    const found = new Map(known.map(({ id }): [string, Stored[]] => [id, []]));
    const range = { from: Math.min(...known.map((ref) => ref.first)), to: Math.max(...known.map((ref) => ref.last)) };
    for await (const stored of this.messages(this.chunkSubject, range)) found.get(labelOf(stored).id)?.push(stored);
    return refs.map((ref) => {
      const chunks = (ref && found.get(ref.id)) ?? [];
      if (!ref || chunks[0]?.sequence !== ref.first || chunks.at(-1)?.sequence !== ref.last) return undefined;
      return JSON.parse(Buffer.concat(chunks.map(({ data }) => data.subarray(data.indexOf('\n') + 1))).toString());
    });
  }

  /** The entries stay, because they still hide the turns that they replaced. Resolves true if any chunk is left. */
  async erase(chosen: (label: ChunkLabel) => boolean): Promise<boolean> {
    const firsts = new Map<string, number>();
    const others: number[] = [];
    let left = false;
    for await (const stored of this.messages(this.chunkSubject)) {
      const label = labelOf(stored);
      if (!chosen(label)) left = true;
      else if (firsts.has(label.id)) others.push(stored.sequence);
      else firsts.set(label.id, stored.sequence);
    }
    // First chunks go first, so that a reader never takes a value with a hole in it for whole.
    await this.remove([...firsts.values()]);
    await this.remove(others);
    return left;
  }

  /** Removes these entries, and the record unless it has been rewritten. A purge could take a newer turn with it. */
  async forget(entries: readonly { sequence: number }[], record: ConversationRecord | undefined): Promise<void> {
    await this.remove(entries.map(({ sequence }) => sequence));
    if (record) await this.records.remove(record);
  }

  private remove(sequences: readonly number[]): Promise<void> {
    return fewAtOnce(sequences, REMOVALS_AT_ONCE, (sequence) => this.broker.remove(this.names.history.name, sequence));
  }

  private async *messages(subject: string, range?: { from: number; to: number }): AsyncGenerator<Stored> {
    const { name } = this.names.history;
    const to = range?.to ?? (await this.broker.last(name, subject))?.sequence ?? 0;
    for await (const page of readThrough(this.broker, name, subject, range?.from ?? 1, to)) yield* page;
  }
}

function waitingTurn({ data, sequence, at }: Stored): WaitingTurn {
  return { ...decodeRecord<WaitingTurn>(data.toString()), place: sequence, enteredAt: at };
}

function labelOf({ data }: Stored): ChunkLabel {
  return decodeRecord<ChunkLabel>(data.toString('utf8', 0, data.indexOf('\n')));
}

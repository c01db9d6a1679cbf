import {
  decodeEntries,
  decodeEvents,
  encodeEntries,
  encodeEvents,
  HERE,
  joinSections,
  splitSections,
  type Commit,
  type CommitHeader,
  type Draft,
  type Entry,
  type Sections,
} from '../core/commit.js';
import { FormatError } from '../core/errors.js';
import type { StoredEvent } from '../core/event.js';
import { restoreSummary } from '../core/long-tasks/summary.js';
import type { TaskRef } from '../core/task-record.js';
import { emptyState, fold, NEW, type Phase, type TaskState } from '../core/task-state.js';
import { MissingBlobError, type Blobs } from './blobs.js';
import { MissingStreamError, type Broker, type Stored } from './broker.js';
import type { Names } from './names.js';
import { PAGE_MESSAGES, readThrough, seekBack } from './subject-reader.js';

const INLINE_BYTES = 512 * 1024;
/** Roughly, with what NATS adds to a message that it sends. */
const HEADER_BYTES = 300;

/** A commit as the log holds it, with only its header parsed. */
export interface LoggedCommit extends Sections {
  life: string;
  sequence: number;
}

export interface LiveCommit extends LoggedCommit {
  /** The task's commit before this one; 0 for none. A listener that has not seen it has a gap. */
  previousSequence: number;
}

export interface EncodedCommit {
  header: CommitHeader;
  bytes: Buffer;
  /** As in `Commit`. */
  size: number;
}

/** Reads and appends the commits of tasks. */
export class Log {
  /** After each, the broker may be one that was put back to an earlier state. */
  reconnects = 0;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
    private readonly blobs: Blobs,
  ) {
    broker.onReconnect(() => this.reconnects++);
  }

  /** A live feed that may lose commits. It may begin before the task is created. Returns the function that ends it. */
  watch(taskId: string, listener: (commit: LiveCommit) => void): () => void {
    return this.broker.listen(this.names.live(taskId), (message) => {
      let commit: LoggedCommit;
      try {
        commit = logged(message);
      } catch (error) {
        // It shows as a gap, and the read that mends the gap reports it.
        if (error instanceof FormatError) return;
        throw error;
      }
      listener(Object.assign(commit, { previousSequence: message.previousSequence }));
    });
  }

  /** The last commit, by the leader's word. */
  async head(task: TaskRef): Promise<LoggedCommit | undefined> {
    try {
      const last = await this.broker.last(this.names.segmentName(task.segment), this.names.log(task));
      return last && logged(last);
    } catch (error) {
      if (error instanceof MissingStreamError) return undefined;
      throw error;
    }
  }

  /** About a mebibyte of commits at or after a sequence. A replica may lag, so a short page does not prove the end. */
  async read(task: TaskRef, from: number, max = PAGE_MESSAGES): Promise<LoggedCommit[]> {
    return (await this.broker.read(this.names.segmentName(task.segment), this.names.log(task), from, max)).map(logged);
  }

  /** The first commit at or after a sequence, by the leader's word. */
  async next(task: TaskRef, from: number): Promise<LoggedCommit | undefined> {
    const next = await this.broker.next(this.names.segmentName(task.segment), this.names.log(task), from);
    return next && logged(next);
  }

  /** By the leader's word. With `at`, another commit that was given the same sequence does not count. */
  async has(task: TaskRef, sequence: number, at?: number): Promise<boolean> {
    try {
      const next = await this.next(task, sequence);
      return next?.sequence === sequence && (at === undefined || next.header.at === at);
    } catch (error) {
      if (error instanceof MissingStreamError) return false;
      throw error;
    }
  }

  async events(commit: LoggedCommit): Promise<StoredEvent[]> {
    return decodeEvents(await this.eventsSection(commit));
  }

  /** Every commit after `after`, up to `head` at least. */
  async *since(task: TaskRef, after: number, head: LoggedCommit): AsyncGenerator<LoggedCommit[]> {
    const stream = this.names.segmentName(task.segment);
    for await (const page of readThrough(this.broker, stream, this.names.log(task), after + 1, head.sequence)) {
      yield page.map(logged);
    }
  }

  /**
   * Folds in what `state` has not seen. Resolves false if the log was purged or put back under it. An empty state
   * begins at the newest summary, or with `replays` early enough for the listener to hear the current generation whole.
   */
  async catchUp(
    task: TaskRef,
    state: TaskState,
    listener?: (entries: Entry[], commit: Commit) => void,
    replays = listener !== undefined,
  ): Promise<boolean> {
    const { head: from, headAt } = state;
    const head = await this.head(task);
    if (!head) return from === 0;
    if (head.sequence <= from) return head.sequence === from && head.header.at === headAt;
    // A late input can land in a purged log, so a newer head proves nothing. Both ends of the stretch must be there.
    if (from > 0 && !(await this.has(task, from, headAt))) return false;
    const landmark = from === 0 ? await this.landmark(task, head, replays) : undefined;
    let reachedHead = false;
    for await (const page of this.since(task, landmark ? landmark - 1 : from, head)) {
      for (const stored of page) {
        reachedHead ||= stored.sequence === head.sequence;
        if (stored.sequence > head.sequence && !reachedHead) return false;
        const commit = await this.open(task, stored);
        if (!commit) return false;
        // The state's writer may have got there first.
        if (commit.sequence <= state.head) continue;
        if (landmark && state.head === 0) {
          if (commit.sequence !== landmark) return false;
          restoreSummary(state, commit);
        }
        const entries = fold(state, commit);
        listener?.(entries, commit);
      }
    }
    return reachedHead;
  }

  async state(task: TaskRef, listener?: (entries: Entry[]) => void): Promise<TaskState> {
    const state = emptyState();
    await this.catchUp(task, state, listener);
    return state;
  }

  /** The newest mark, without reading the whole log. */
  async phase(task: TaskRef): Promise<Phase> {
    const { marked } = await this.tail(task);
    return marked?.header.mark ? { ...marked.header.mark, sequence: marked.sequence } : NEW;
  }

  /** The newest commit with a mark, and how many have followed it. */
  async tail(task: TaskRef): Promise<{ marked?: LoggedCommit; inputsSince: number }> {
    const head = await this.head(task);
    let inputsSince = 0;
    if (!head || head.header.mark) return { marked: head, inputsSince };
    let marked = await this.seekBack(task, head, isMarked);
    for await (const page of this.since(task, marked?.sequence ?? 0, head)) {
      for (const commit of page) {
        if (commit.header.mark) [marked, inputsSince] = [commit, 0];
        else inputsSince += 1;
      }
    }
    return { marked, inputsSince };
  }

  /** The entries of every generation as they are stored, from about a time by the broker's clock or else from the start. */
  async *entries(task: TaskRef, fromTime?: number): AsyncGenerator<Entry> {
    const head = await this.head(task);
    if (!head) return;
    const before = fromTime === undefined ? undefined : await this.seekBack(task, head, ({ at }) => at < fromTime);
    for await (const page of this.since(task, before?.sequence ?? 0, head)) {
      for (const commit of page) yield* decodeEntries(await this.entriesSection(commit));
    }
  }

  /** Moves a section that would not fit in a message to a blob. */
  async encode(task: TaskRef, draft: Draft, writeId?: string): Promise<EncodedCommit> {
    const header: CommitHeader = { at: Date.now(), mark: draft.mark, landmarks: draft.landmarks, writeId };
    let entries = encodeEntries(draft.entries ?? []);
    let events = encodeEvents(draft.events ?? []);
    const size = HEADER_BYTES + entries.length + events.length;
    const room = Math.min(INLINE_BYTES, this.broker.maxPayloadBytes / 2);
    const tooLarge = (text: string, bytes: number): boolean =>
      text.length * 3 > bytes && Buffer.byteLength(text) > bytes;
    if (tooLarge(events, room)) {
      header.eventsBlob = await this.blobs.put(task, [Buffer.from(events)]);
      events = '';
    }
    if (tooLarge(entries, room / 2)) {
      header.entriesBlob = await this.blobs.put(task, [Buffer.from(entries)]);
      entries = '';
    }
    return { header, bytes: joinSections(header, entries, events), size };
  }

  /** Undefined if the log's head is not `expected`. */
  appendFenced(task: TaskRef, { bytes }: EncodedCommit, expected: number): Promise<number | undefined> {
    return this.broker.append(this.names.log(task), bytes, { expect: expected });
  }

  /** For commits with no mark. A repeat of `id` within minutes is not stored. */
  async appendUnfenced(task: TaskRef, draft: Omit<Draft, 'mark' | 'landmarks'>, id: string): Promise<number> {
    const { bytes } = await this.encode(task, draft);
    return (await this.broker.append(this.names.log(task), bytes, { messageId: `${task.life}.${id}` })) ?? 0;
  }

  purge(task: TaskRef): Promise<void> {
    return this.broker.purge(this.names.segmentName(task.segment), this.names.log(task));
  }

  /** Undefined if the log was purged meanwhile. */
  async open(task: TaskRef, commit: LoggedCommit): Promise<Commit | undefined> {
    const { header, sequence } = commit;
    try {
      const [entries, events] = [await this.entriesSection(commit), await this.eventsSection(commit)];
      const size = HEADER_BYTES + entries.length + events.length;
      return { ...header, sequence, size, entries: decodeEntries(entries), events: decodeEvents(events) };
    } catch (error) {
      if (error instanceof MissingBlobError && !(await this.has(task, sequence))) return undefined;
      throw error;
    }
  }

  private entriesSection({ header, entries, life }: LoggedCommit): Buffer | Promise<Buffer> {
    return header.entriesBlob ? this.blobs.get(life, header.entriesBlob) : entries;
  }

  private eventsSection({ header, events, life }: LoggedCommit): Buffer | Promise<Buffer> {
    return header.eventsBlob ? this.blobs.get(life, header.eventsBlob) : events;
  }

  /** Any will do, so an older one only costs a longer read. */
  private async landmark(task: TaskRef, head: LoggedCommit, replays: boolean): Promise<number | undefined> {
    const marked = head.header.mark ? head : await this.seekBack(task, head, isMarked);
    const sequence = marked?.header.landmarks?.[replays ? 'replay' : 'summary'];
    return sequence === HERE ? marked?.sequence : sequence;
  }

  private async seekBack(
    task: TaskRef,
    { sequence }: LoggedCommit,
    fits: (stored: Stored) => boolean,
  ): Promise<LoggedCommit | undefined> {
    const found = await seekBack(
      this.broker,
      this.names.segmentName(task.segment),
      this.names.log(task),
      sequence,
      fits,
    );
    return found && logged(found);
  }
}

const isMarked = (stored: Stored): boolean => logged(stored).header.mark !== undefined;

function logged({ subject, sequence, data }: Pick<Stored, 'subject' | 'sequence' | 'data'>): LoggedCommit {
  const { header, entries, events } = splitSections(data);
  return { header, entries, events, sequence, life: subject.slice(subject.lastIndexOf('.') + 1) };
}

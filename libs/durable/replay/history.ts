import {
  LOG_NOTE,
  type FinishCheckpoint,
  type OperationType,
  type RetryCheckpoint,
  type StartCheckpoint,
} from '../../core/checkpoint.js';
import type { JournalEntry } from './journal.js';

export const PAUSE_ID_PREFIX = 'pause-';

/** What a replay compares with the record at the same place. */
export interface Shape {
  type: OperationType;
  subType?: string;
  name?: string;
}

export function labelOf({ type, subType = type, name }: Shape, id: string): string {
  const kind = subType === 'RunInChildContext' ? 'context' : subType.replace(/\B[A-Z](?=[a-z])/g, ' $&').toLowerCase();
  return name ? `${kind} "${name}"` : `${kind} ${id}`;
}

/** What earlier claims recorded of one operation. A position is an index in the log's entries. */
export interface OperationRecord {
  readonly start: StartCheckpoint;
  readonly startPosition: number;
  /** The last that started. */
  attempt: number;
  retry?: RetryCheckpoint;
  finish?: FinishCheckpoint;
  finishPosition: number;
  /** Inside a context that has finished, so a replay does not pass it. */
  hidden: boolean;
  /** Taken up by this claim. */
  reached: boolean;
}

/** The checkpoints that the log held at the claim, by operation. */
export class History {
  /** In the order of their starts. */
  readonly records = new Map<string, OperationRecord>();
  /** Pauses are the runtime's own questions, and have no place in the handler. */
  readonly pauses = new Map<string, OperationRecord>();
  readonly length: number;
  /** Operations, and further attempts of steps. */
  readonly startCount: number;
  /** Of the lines that steps logged. */
  loggedBytes = 0;
  readonly #notes = new Map<string, Map<string, string>>();

  constructor(entries: readonly JournalEntry[]) {
    this.length = entries.length;
    this.startCount = entries.filter((entry) => entry.kind === 'start' && entry.attempt !== 0).length;
    entries.forEach((entry, position) => this.#fold(entry, position));
    for (const record of this.records.values()) {
      const parent = this.records.get(record.start.parentId ?? '');
      record.hidden = parent !== undefined && (parent.hidden || parent.finish !== undefined);
    }
  }

  note(id: string, key: string): string | undefined {
    return this.#notes.get(id)?.get(key);
  }

  /** The notes whose keys have this prefix, without it. */
  notes(id: string, prefix: string): Map<string, string> {
    const found = new Map<string, string>();
    for (const [key, value] of this.#notes.get(id) ?? []) {
      if (key.startsWith(prefix)) found.set(key.slice(prefix.length), value);
    }
    return found;
  }

  #fold(entry: JournalEntry, position: number): void {
    if (entry.kind === 'input') return;
    const records = entry.id.startsWith(PAUSE_ID_PREFIX) ? this.pauses : this.records;
    const record = records.get(entry.id);
    if (entry.kind === 'note' && entry.key === LOG_NOTE) {
      this.loggedBytes += Buffer.byteLength(entry.value ?? '');
    } else if (entry.kind === 'note') {
      const notes = this.#notes.get(entry.id) ?? new Map<string, string>();
      if (entry.value === undefined) notes.delete(entry.key);
      else this.#notes.set(entry.id, notes.set(entry.key, entry.value));
    } else if (record) {
      if (entry.kind === 'start') record.attempt = entry.attempt ?? 1;
      // A retry after an error keeps the state of the last check that gave one.
      else if (entry.kind === 'retry') record.retry = entry.error ? { ...entry, value: record.retry?.value } : entry;
      else Object.assign(record, { finish: entry, finishPosition: position });
    } else if (entry.kind === 'start') {
      const attempt = entry.attempt ?? 1;
      const fresh = { finishPosition: Infinity, hidden: false, reached: false };
      records.set(entry.id, { start: entry, startPosition: position, attempt, ...fresh });
    }
  }
}

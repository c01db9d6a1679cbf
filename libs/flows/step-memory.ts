import { deserialize, serialize } from 'node:v8';
import { formatBytes } from '../../protocol/format-bytes.js';
import { validationError } from './flow-error.js';

/** Each value is encoded on its own, so that changing one key writes one key. */
export type EncodedState = Readonly<Record<string, string>>;

/** Undefined deletes a note. */
export type NoteChanges = ReadonlyMap<string, string | undefined>;

/** What the attempts of one step leave for the next. */
export class Notes {
  readonly #values: Map<string, string>;
  readonly #persist: (changes: NoteChanges) => Promise<void>;

  /** `persist` keeps all the changes or none, and resolves once they would survive a crash. */
  constructor(
    saved: Iterable<[string, string]> = [],
    persist: (changes: NoteChanges) => Promise<void> = async () => {},
  ) {
    this.#values = new Map(saved);
    this.#persist = persist;
  }

  get(key: string): string | undefined {
    return this.#values.get(key);
  }

  /** With the prefix taken off each key. */
  under(prefix: string): [string, string][] {
    return [...this.#values].flatMap(([key, value]) =>
      key.startsWith(prefix) ? [[key.slice(prefix.length), value]] : [],
    );
  }

  write(changes: NoteChanges): Promise<void> {
    for (const [key, value] of changes) {
      if (value === undefined) this.#values.delete(key);
      else this.#values.set(key, value);
    }
    return this.#persist(changes);
  }
}

/** A copy of its own state that a flow's step has saved. */
export interface CheckpointInfo {
  id: string;
  createdAt: Date;
  state: Record<string, unknown>;
  metadata: Record<string, unknown>;
}

interface SavedCheckpoint extends Omit<CheckpointInfo, 'state'> {
  state: EncodedState;
}

// Together these stay under the 2 MB that Temporal allows for what an activity leaves to its next attempt.
const MAX_STATE_BYTES = 512 * 1024;
const MAX_CHECKPOINTS_BYTES = 1024 * 1024;
const MAX_CHECKPOINTS = 100;

/** The state and checkpoints of one step, or of a step composed into it, under a prefix of the notes. */
export class StepMemory {
  readonly #notes: Notes;
  readonly #statePrefix: string;
  readonly #checkpointPrefix: string;

  constructor(notes: Notes, prefix: string) {
    this.#notes = notes;
    this.#statePrefix = `${prefix}state:`;
    this.#checkpointPrefix = `${prefix}checkpoint:`;
  }

  value(key: string): string | undefined {
    return this.#notes.get(this.#statePrefix + key);
  }

  state(): EncodedState {
    return Object.fromEntries(this.#notes.under(this.#statePrefix));
  }

  async update(updates: Record<string, unknown>): Promise<void> {
    await this.#replace(updatedState(this.state(), updates));
  }

  /** Oldest first. */
  checkpoints(): CheckpointInfo[] {
    return this.#saved().map(([, text]) => {
      const checkpoint = decode(text) as SavedCheckpoint;
      return { ...checkpoint, state: decodeState(checkpoint.state) };
    });
  }

  async checkpoint(metadata: Record<string, unknown>): Promise<string> {
    const saved = this.#saved();
    const last = saved.at(-1);
    const id = String(Number(last?.[0] ?? 0) + 1);
    // Callers find the newest by sorting on this time, so no two may share a millisecond.
    const earliest = last ? (decode(last[1]) as SavedCheckpoint).createdAt.getTime() + 1 : 0;
    const createdAt = new Date(Math.max(Date.now(), earliest));
    const text = encode({ id, createdAt, metadata, state: this.state() }, "The checkpoint's metadata");
    checkSize('The checkpoint', text.length, MAX_CHECKPOINTS_BYTES);

    const changes = new Map<string, string | undefined>([[this.#checkpointPrefix + id, text]]);
    let bytes = text.length;
    saved.toReversed().forEach(([olderId, older], index) => {
      bytes += older.length;
      if (bytes > MAX_CHECKPOINTS_BYTES || index + 1 >= MAX_CHECKPOINTS) {
        changes.set(this.#checkpointPrefix + olderId, undefined);
      }
    });
    await this.#notes.write(changes);
    return id;
  }

  async restore(id: string): Promise<void> {
    const text = this.#notes.get(this.#checkpointPrefix + id);
    if (text === undefined) {
      throw validationError(`This step has no checkpoint "${id}". Only the newest are kept; see getAllCheckpoints.`);
    }
    await this.#replace((decode(text) as SavedCheckpoint).state);
  }

  #saved(): [string, string][] {
    return this.#notes.under(this.#checkpointPrefix).sort(([a], [b]) => Number(a) - Number(b));
  }

  #replace(state: EncodedState): Promise<void> {
    const next = new Map(Object.entries(state));
    const keys = new Set([...Object.keys(this.state()), ...next.keys()]);
    const changed = [...keys].filter((key) => this.value(key) !== next.get(key));
    return this.#notes.write(new Map(changed.map((key) => [this.#statePrefix + key, next.get(key)])));
  }
}

export function updatedState(state: EncodedState, updates: Record<string, unknown>): EncodedState {
  const encoded = Object.entries(updates).map(([key, value]) => [key, encode(value, `The state "${key}"`)]);
  return checkedState({ ...state, ...Object.fromEntries(encoded) });
}

export function checkedState(next: EncodedState): EncodedState {
  const bytes = Object.entries(next).reduce((sum, [key, value]) => sum + key.length + value.length, 0);
  checkSize('The state', bytes, MAX_STATE_BYTES);
  return next;
}

export function decodeState(state: EncodedState): Record<string, unknown> {
  return Object.fromEntries(Object.entries(state).map(([key, text]) => [key, decode(text)]));
}

/** A structured clone, so dates, maps and bigints come back as they went in. */
function encode(value: unknown, subject: string): string {
  try {
    return serialize(value).toString('base64');
  } catch (error) {
    throw validationError(`${subject} cannot be stored: ${(error as Error).message}`);
  }
}

export function decode(text: string): unknown {
  return deserialize(Buffer.from(text, 'base64'));
}

function checkSize(subject: string, bytes: number, limit: number): void {
  if (bytes <= limit) return;
  throw validationError(
    `${subject} takes ${formatBytes(bytes)}; the limit is ${formatBytes(limit)}. Store the value elsewhere and keep a reference.`,
  );
}

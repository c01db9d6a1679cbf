import type { FinishCheckpoint, NoteCheckpoint, OperationType } from '../checkpoint.js';
import type { Entry } from '../commit.js';
import { fingerprint } from '../ids.js';
import { scopeOf } from './operation-tree.js';

const NOTE_ID = 'earlier-work';

/** A child task that an earlier task started. `restart` says who asked for it to run again from its first step. */
export interface EarlierChild {
  taskId: string;
  restart?: 'owner' | 'operator';
}

/** A step, or the call of a child task, that an earlier task began. */
export interface EarlierWork {
  id: string;
  type: OperationType;
  name?: string;
  /** What its idempotency key is made from. */
  keyId: string;
  /** It may have had its effect, so if it runs at most once, only its retry strategy can run it again. */
  started?: boolean;
  atMostOnce?: boolean;
  succeeded?: boolean;
  /** No other work in its context has its name, so it is known again if another path gives it another place. */
  movable?: boolean;
  /** Whatever takes its place is other work. */
  retired?: boolean;
  /** It was dropped only because a question before it is asked again. */
  result?: { value?: string };
  /** Newest first. A task can end before it has created the child that it named. */
  children?: EarlierChild[];
}

/** What a retry knows of the work whose checkpoints it did not keep. */
export interface Legacy {
  work: EarlierWork[];
  /** By operation, the fingerprints of the answers that are asked for again. */
  answers: Record<string, string>;
}

export function legacyNote(legacy: Legacy): NoteCheckpoint {
  // The retry has no time of its own yet, and nothing reads this one.
  return { kind: 'note', id: NOTE_ID, key: 'legacy', value: JSON.stringify(legacy), at: 0 };
}

/** Equal for answers that say the same, whichever question and request they came by. */
export function answerPrint(type: OperationType, value: string | undefined): string {
  if (type !== 'SUSPENSION') return fingerprint([value]);
  const { actionType, payload } = JSON.parse(value ?? '{}');
  return fingerprint([actionType, payload]);
}

/** Matches the work of a retry with that of the tasks before it. A replay and the next retry find the same matches. */
export class Inheritance {
  /** True once a question that was asked again got another answer, which earlier results may not fit. */
  diverged = false;
  readonly answers: Legacy['answers'];
  readonly untaken: Set<EarlierWork>;
  readonly #byPlace = new Map<string, EarlierWork>();
  readonly #byName = new Map<string, EarlierWork>();
  readonly #usedKeyIds = new Set<string>();

  /** Undefined unless the entries are those of a retry. */
  static of(entries: readonly Entry[]): Inheritance | undefined {
    const [first] = entries;
    if (first?.kind !== 'note' || first.id !== NOTE_ID || !first.value) return undefined;
    const inheritance = new Inheritance(JSON.parse(first.value));
    const types = new Map<string, OperationType>();
    for (const entry of entries) {
      if (entry.kind === 'start') types.set(entry.id, entry.type);
      if (entry.kind === 'finish') inheritance.finished(types.get(entry.id) ?? 'STEP', entry);
    }
    return inheritance;
  }

  constructor({ work, answers }: Legacy) {
    this.answers = answers;
    this.untaken = new Set(work);
    for (const each of work) {
      this.#usedKeyIds.add(each.keyId).add(each.id);
      if (each.retired) continue;
      this.#byPlace.set(keyOf(each.id, each), each);
      if (each.movable) this.#byName.set(keyOf(scopeOf(each.id), each), each);
    }
  }

  /** Call it for every step and child call of a context, in the order in which the handler makes them. */
  take(id: string, shape: Pick<EarlierWork, 'type' | 'name'>): EarlierWork {
    const match = this.#byPlace.get(keyOf(id, shape)) ?? this.#byName.get(keyOf(scopeOf(id), shape));
    if (match && this.untaken.delete(match)) return match;
    // Other work had this place, and a provider would answer its key with its result.
    let keyId = id;
    while (this.#usedKeyIds.has(keyId)) keyId += ` ${shape.name ?? ''}`;
    return { id, type: shape.type, name: shape.name, keyId };
  }

  finished(type: OperationType, { id, status, value, error }: FinishCheckpoint): void {
    const earlier = this.answers[id];
    if (earlier === undefined || (status === 'CANCELLED' && !error)) return;
    if (status !== 'SUCCEEDED' || answerPrint(type, value) !== earlier) this.diverged = true;
  }
}

function keyOf(place: string, { type, name }: Pick<EarlierWork, 'type' | 'name'>): string {
  return `${place} ${type} ${name ?? ''}`;
}

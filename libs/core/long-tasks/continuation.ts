// `ctx.continueWith` ends a generation of a task. One commit parks the task and holds two notes, which begin the next
// generation: a replay is given nothing older, except the signals that the handler has not had.
import type { NoteCheckpoint } from '../checkpoint.js';
import type { Entry } from '../commit.js';

/** The id of both notes. */
export const GENERATION = 'generation';
export const GenerationNote = { start: 'start', input: 'input' } as const;

export interface Continuation {
  /** The one that begins. A task's first is 0, and has no notes. */
  generation: number;
  /** The ids of signals that an operation took and the handler never saw. They are offered again. */
  unseen?: string[];
  /** How many generations in a row have ended without starting an operation. */
  emptyRuns?: number;
  /** Set if the generation runs on a newer version of the task's type. */
  version?: string;
}

export function continuationNotes(continuation: Continuation, inputJson: string, at: number): NoteCheckpoint[] {
  return [
    { kind: 'note', id: GENERATION, at, key: GenerationNote.start, value: JSON.stringify(continuation) },
    { kind: 'note', id: GENERATION, at, key: GenerationNote.input, value: inputJson },
  ];
}

export function isGenerationNote(entry: Entry | undefined): entry is NoteCheckpoint {
  return entry?.kind === 'note' && entry.id === GENERATION;
}

export function continuationIn(entry: Entry | undefined): Continuation | undefined {
  return isGenerationNote(entry) && entry.key === GenerationNote.start ? JSON.parse(entry.value ?? '') : undefined;
}

/** The generation that these entries are of, and its input. Undefined for a task's first. */
export function generationOf(entries: readonly Entry[]): { generation: number; input: unknown } | undefined {
  const [start, input] = entries.filter(isGenerationNote);
  const continuation = continuationIn(start);
  return continuation && { generation: continuation.generation, input: JSON.parse(input?.value ?? '') };
}

/**
 * Begins the ids of a generation's operations. Step keys and the ids of outputs, questions, callbacks and children are
 * made from those, so none comes twice.
 */
export function idPrefixOf(generation: number): string {
  return generation === 0 ? '' : `${generation}.`;
}

/** Adds a commit's entries to those of the current generation, or starts over if the commit begins another. */
export function keepGeneration(kept: Entry[], entries: readonly Entry[]): void {
  if (isGenerationNote(entries[0])) kept.length = 0;
  for (const entry of entries) kept.push(entry);
}

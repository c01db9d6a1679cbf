// A schema can give another value each time, or refuse tomorrow what it took today. So it runs once, and these notes say
// what it gave. A task that has checkpoints and none of these got its input as it was sent.
import type { NoteCheckpoint } from './checkpoint.js';
import type { Entry } from './commit.js';

export const TASK_INPUT = 'task-input';

export const InputNote = {
  /** Holds the schema's output. */
  parsed: 'parsed',
  /** The schema changed nothing. Only a retry needs to be told, since it may start with no other checkpoint. */
  asSent: 'as-sent',
  /** The schema's output cannot be stored. */
  parseAgain: 'parse-again',
  /** The task began under format 1, where a missing note says nothing of its input or its answers. */
  unrecorded: 'unrecorded',
} as const;

export function inputNote(key: string, at: number, value = '1'): NoteCheckpoint {
  return { kind: 'note', id: TASK_INPUT, at, key, value };
}

/** Whether the handler has been given its input. */
export function handlerRan(entries: readonly Entry[]): boolean {
  return entries.some((entry) => entry.kind === 'start');
}

export function inputNotesToKeep(entries: readonly Entry[]): NoteCheckpoint[] {
  const notes = entries.filter((entry): entry is NoteCheckpoint => entry.kind === 'note' && entry.id === TASK_INPUT);
  return notes.length === 0 && handlerRan(entries) ? [inputNote(InputNote.asSent, entries[0]?.at ?? 0)] : notes;
}

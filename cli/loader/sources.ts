import { isUtf8 } from 'node:buffer';
import { EventEmitter } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { relative } from 'node:path';
import { markedEncoding } from '../../libs/process/text-encoding.js';
import { decodeText } from '../text-decoding.js';

/** Something that the loaded code depends on: a file as it was when it was read, or an import that was not found. */
export type Source = { file: string; stamp: string } | { specifier: string; importer: string };

/** `dev` listens, to learn what to watch. */
export const sources = new EventEmitter<{ used: [Source] }>();

/** Changes whenever the file is written, replaced, created or removed. */
export function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs } = statSync(file);
    return `${ino} ${size} ${mtimeMs}`;
  } catch {
    return 'absent';
  }
}

/** Call it before reading the file, so that an edit in between counts as a change. */
export function noteSource(file: string): void {
  sources.emit('used', { file, stamp: stampOf(file) });
}

export function readSource(file: string): string {
  noteSource(file);
  const bytes = readFileSync(file);
  // Code may hold control characters in its strings, which decodeText takes for binary data.
  return isUtf8(bytes) && !markedEncoding(bytes) ? bytes.toString() : decodeText(bytes, relative('.', file));
}

/** A fault at a known place in the user's code. */
export class SourceError extends Error {
  constructor(
    message: string,
    readonly place: { file: string; line?: number },
    readonly code?: string,
  ) {
    super(message);
  }
}

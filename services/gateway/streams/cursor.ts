import { HttpError } from '../http-error.js';

/** An event's place: its commit's sequence in the log, and its number, which counts up from the commit's first. */
export interface Cursor {
  readonly sequence: number;
  readonly number: number;
}

const EVENT_ID = /^([1-9]\d{0,19})-(0|[1-9]\d{0,19})$/;
const START = new Set(['', '0', '0-0']);

/** Nothing means the start of the log. Each event has one spelling, so clients can compare ids as text. */
export function parseCursor(text: string | null | undefined): Cursor | undefined {
  if (text == null || START.has(text)) return undefined;
  const match = EVENT_ID.exec(text);
  if (!match) {
    const shown = JSON.stringify(text.slice(0, 40));
    throw new HttpError('INVALID_REQUEST', `The cursor ${shown} is not an event id, such as "10000000042-0".`);
  }
  const cursor = { sequence: Number(match[1]), number: Number(match[2]) };
  if (!Number.isSafeInteger(cursor.sequence) || !Number.isSafeInteger(cursor.number)) throw cursorGone();
  return cursor;
}

export function cursorGone(): HttpError {
  return new HttpError(
    'CURSOR_GONE',
    "This task's log does not hold that cursor. Get the task for its state and cursor, or read it from the start.",
  );
}

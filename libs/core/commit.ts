import { eventPayloads, type EventType } from '../../protocol/events.js';
import type { Checkpoint } from './checkpoint.js';
import { FormatError } from './errors.js';
import type { StoredEvent } from './event.js';
import { decodeRecord, encodeRecord } from './format.js';
import type { Input } from './input.js';
import type { BlobRef, EndStatus } from './task-record.js';

// A commit is one message of UTF-8 lines:
//
//   {"v":2,"at":…,"mark":…}     the header
//   [{"kind":"finish",…}]       checkpoints and inputs, which are private; empty if there are none
//   TASK_OUTPUT {"text":…}      one public event a line, forwarded as it stands
//
// A section too large for a message is left empty, and the header names the blob that holds it.

export interface ClaimMark {
  phase: 'claimed';
  claim: string;
  /** The sequence of the work item that made the claim. */
  item: number;
  version: string;
  worker: string;
  /** No other task suspected of killing workers ran beside this one. */
  solo?: boolean;
}

/** Every fenced commit states the phase that it leaves the task in, so the newest mark is enough to decide on. */
export type Mark =
  ClaimMark | { phase: 'parked'; version: string; wakeAt?: number } | { phase: 'ended'; status: EndStatus };

export type Entry = Checkpoint | Input;

/** In `Landmarks`, the commit itself, whose sequence its writer cannot know. */
export const HERE = 0;

/** Where a reader of a long log may begin. See long-tasks/summary.ts. */
export interface Landmarks {
  /** The sequence of the newest commit with a summary. */
  summary?: number;
  /** That of the newest one at which a replay can begin too. */
  replay?: number;
  /** Set once the task has called `ctx.continueWith`: about how many signals this generation has had. */
  signals?: number;
}

export interface CommitHeader {
  /** The format that it was stored in. Absent from a commit that this process has just written. */
  v?: number;
  at: number;
  mark?: Mark;
  landmarks?: Landmarks;
  /** Lets a writer whose acknowledgement was lost recognise its own commit. */
  writeId?: string;
  entriesBlob?: BlobRef;
  eventsBlob?: BlobRef;
}

export interface Draft {
  mark?: Mark;
  landmarks?: Landmarks;
  entries?: readonly Entry[];
  events?: readonly StoredEvent[];
}

export interface Commit extends CommitHeader {
  sequence: number;
  /** About what it takes to read, blobs included. */
  size?: number;
  entries: readonly Entry[];
  events: readonly StoredEvent[];
}

export interface Sections {
  header: CommitHeader;
  entries: Buffer;
  events: Buffer;
}

const NEWLINE = 10;
const EVENT_TYPES = new Map(Object.keys(eventPayloads).map((type) => [type, type as EventType]));

export function encodeEntries(entries: readonly Entry[]): string {
  return entries.length === 0 ? '' : JSON.stringify(entries);
}

export function encodeEvents(events: readonly StoredEvent[]): string {
  let text = '';
  for (const event of events) text += `${event.type} ${event.payload}\n`;
  return text;
}

export function joinSections(header: CommitHeader, entries: string, events: string): Buffer {
  return Buffer.from(`${encodeRecord(header)}\n${entries}\n${events}`);
}

export function splitSections(message: Buffer): Sections {
  const first = message.indexOf(NEWLINE);
  const second = message.indexOf(NEWLINE, first + 1);
  if (second < 0) throw new FormatError('A commit is cut short.');
  const header = decodeRecord<CommitHeader>(message.toString('utf8', 0, first));
  if (!Number.isFinite(header.at)) throw new FormatError('A commit has no time.');
  return { header, entries: message.subarray(first + 1, second), events: message.subarray(second + 1) };
}

export function decodeEntries(section: Buffer): Entry[] {
  if (section.length === 0) return [];
  try {
    const entries: unknown = JSON.parse(section.toString());
    if (Array.isArray(entries) && entries.every((entry) => typeof entry?.kind === 'string')) return entries;
  } catch {
    // Reported below, without the parser's quotation of the user's data.
  }
  throw new FormatError("A commit's checkpoints are not a JSON array of entries.");
}

export function decodeEvents(section: Buffer): StoredEvent[] {
  const text = section.toString();
  const events: StoredEvent[] = [];
  for (let start = 0; start < text.length;) {
    const space = text.indexOf(' ', start);
    const end = text.indexOf('\n', start);
    const type = space < end ? EVENT_TYPES.get(text.slice(start, space)) : undefined;
    if (type === undefined || space < 0) throw new FormatError('A commit holds a line that is not an event.');
    events.push({ type, payload: text.slice(space + 1, end) });
    start = end + 1;
  }
  return events;
}

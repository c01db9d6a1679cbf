import type { TaskStatus } from '../../protocol/events.js';
import { hashOfName } from './ids.js';
import type { TaskRecord } from './task-record.js';

/** What the search index knows of a task. Of a user's text it holds only hashes, and the error code. */
export interface Row {
  /** Sorts by creation, and ends with the task's id. */
  key: string;
  life: string;
  /** That of the record, so that a slow writer cannot put back an older row. */
  revision: number;
  /** A `Kind` as text, by which parts of the index are counted and skipped. */
  kind: string;
  owner: string;
  conversation?: string;
  tags?: string[];
  endedAt?: number;
  tokens?: [input: number, output: number];
  /** The row also stands in its owner's tree. That leaves out tasks that completed before they were first indexed. */
  withOwner?: true;
}

/** The traits that many tasks share. */
export interface Kind {
  status: TaskStatus;
  type: string;
  /** Only until the task ends. */
  version: string;
  asking: boolean;
  mismatch: boolean;
  errorCode: string;
}

const TIME_DIGITS = 9;
const SEQUENCE_DIGITS = 9;
const MAX_CODE_LENGTH = 510;

export function shortHash(text: string): string {
  return hashOfName(text).slice(0, 12);
}

/** Sorts before the key of any task created at that time, and after all earlier ones. */
export function keyAt(createdAt: number): string {
  return Math.max(0, Math.floor(createdAt)).toString(36).padStart(TIME_DIGITS, '0');
}

export function keyOf({ createdAt, indexSequences, id }: TaskRecord): string {
  return keyAt(createdAt) + (indexSequences[0] ?? 0).toString(36).padStart(SEQUENCE_DIGITS, '0') + id;
}

export function isRowKey(text: string): boolean {
  return /^[0-9a-z]{18}task_[0-9a-f]{32}$/.test(text);
}

export function taskOfRow({ key, life }: Row): { id: string; life: string } {
  return { id: key.slice(TIME_DIGITS + SEQUENCE_DIGITS), life };
}

export function errorCodeOf({ status, end }: TaskRecord): string | undefined {
  if (status !== 'FAILED') return undefined;
  return end?.errorCode ?? (end?.event && JSON.parse(end.event.payload).code);
}

export function rowOf(task: TaskRecord): Row {
  const { end, conversationId } = task;
  const open = end ? undefined : task.questions;
  const kind = [
    task.status,
    shortHash(task.type),
    end ? '' : shortHash(task.version),
    (open?.ids.length ? 'q' : '') + (open?.mismatch ? 'm' : ''),
    errorCodeOf(task)?.slice(0, MAX_CODE_LENGTH) ?? '',
  ];
  return {
    key: keyOf(task),
    life: task.life,
    revision: task.revision,
    kind: kind.join(' '),
    owner: shortHash(task.ownerId),
    conversation: conversationId === undefined ? undefined : shortHash(conversationId),
    tags: task.tags?.map(shortHash),
    endedAt: end?.at,
    tokens: end?.usage && [end.usage.inputTokens, end.usage.outputTokens],
    withOwner: task.status === 'COMPLETED' ? undefined : true,
  };
}

export function parseKind(text: string): Kind {
  const [status, type = '', version = '', waits = '', ...code] = text.split(' ');
  const [asking, mismatch] = [waits.includes('q'), waits.includes('m')];
  return { status: status as TaskStatus, type, version, asking, mismatch, errorCode: code.join(' ') };
}

/** Each range includes its start and not its end. */
export interface RowFilter {
  keys: [from: string, before: string];
  ended?: [from: number, before: number];
  kind(text: string): boolean;
  owner?: string;
  conversation?: string;
  tag?: string;
}

export const EVERY_KEY: RowFilter['keys'] = ['', '~'];

export function rowMatches(row: Row, { keys, ended, kind, owner, conversation, tag }: RowFilter): boolean {
  return (
    row.key >= keys[0] &&
    row.key < keys[1] &&
    (!ended || (row.endedAt !== undefined && row.endedAt >= ended[0] && row.endedAt < ended[1])) &&
    (owner === undefined || row.owner === owner) &&
    (conversation === undefined || row.conversation === conversation) &&
    (tag === undefined || row.tags?.includes(tag) === true) &&
    kind(row.kind)
  );
}

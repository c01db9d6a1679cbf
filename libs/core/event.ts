import type { EventPayload, EventType } from '../../protocol/events.js';

/** An event as a commit holds it. The payload is already JSON, so a gateway forwards it without parsing. */
export interface StoredEvent {
  readonly type: EventType;
  readonly payload: string;
}

export function storedEvent<Type extends EventType>(type: Type, payload: EventPayload<Type>): StoredEvent {
  const json = JSON.stringify(payload);
  // JSON writes a surrogate as an escape only if its other half is missing. Not every client can read that.
  return { type, payload: json.includes('\\ud') ? json.replace(ESCAPES, mendEscape) : json };
}

const ESCAPES = /\\(?:ud[89a-f]..|.)/g;
const mendEscape = (escape: string): string => (escape.length > 2 ? '\ufffd' : escape);

export function isTerminalEvent(type: EventType): boolean {
  return type === 'TASK_COMPLETED' || type === 'TASK_FAILED' || type === 'TASK_CANCELLED';
}

/** The payload as clients get it. TaskBridge's apps read a result's `message` beside the result, so it is repeated there. */
export function wirePayload({ type, payload }: StoredEvent): string {
  if (type !== 'TASK_COMPLETED' || !payload.startsWith('{"result":{') || !payload.includes('"message"')) return payload;
  const { message } = (JSON.parse(payload) as { result: { message?: unknown } }).result;
  return typeof message === 'string' ? `${payload.slice(0, -1)},"message":${JSON.stringify(message)}}` : payload;
}

/** Which commit is meant. A sequence alone does not say: a broker that is put back gives it out again. */
export interface CommitPoint {
  sequence: number;
  at: number;
}

export function isSameCommit(one: CommitPoint, other: CommitPoint): boolean {
  return one.sequence === other.sequence && one.at === other.at;
}

/**
 * The number of a commit's first event. It comes from the commit's time, so that an id from a history that was lost does
 * not pass for one of the history that took its place. Format 1 counted from 0, and its ids stay as clients hold them.
 */
export function firstEventNumber({ at, v }: { at: number; v?: number }): number {
  return v === 1 ? 0 : (100_000 + (Math.floor(at) % 900_000)) * 1000;
}

export function eventId(sequence: number, header: { at: number; v?: number }, index: number): string {
  return `${sequence}-${firstEventNumber(header) + index}`;
}

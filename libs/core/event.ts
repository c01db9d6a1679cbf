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

import type { EventPayload, EventType } from '../../protocol/events.js';

/** An event as a commit holds it. The payload is already JSON, so a gateway forwards it without parsing. */
export interface StoredEvent {
  readonly type: EventType;
  readonly payload: string;
}

export function storedEvent<Type extends EventType>(type: Type, payload: EventPayload<Type>): StoredEvent {
  return { type, payload: JSON.stringify(payload) };
}

export function isTerminalEvent(type: EventType): boolean {
  return type === 'TASK_COMPLETED' || type === 'TASK_FAILED' || type === 'TASK_CANCELLED';
}

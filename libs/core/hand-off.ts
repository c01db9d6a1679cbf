import type { EventPayload } from '../../protocol/events.js';
import type { StoredEvent } from './event.js';
import type { Input } from './input.js';
import type { Packed, TaskRef } from './task-record.js';

/** An input, and the event that tells clients of it. */
export interface Decision {
  input: Input;
  event?: StoredEvent;
}

/** A decision on its way to a task. It is DISPATCHED once it is in the log and the task has been woken. */
export interface HandOff {
  state: 'PENDING' | 'DISPATCHED';
  decision: Packed<Decision>;
}

/** Stands under an action's or signal's idempotency key. An action's hand-off is on the suspension that it resolved. */
export interface Receipt {
  revision: number;
  task: TaskRef;
  fingerprint: string;
  handOff?: HandOff;
}

export interface Question {
  event: EventPayload<'TASK_SUSPENDED'>;
  payloadSchema?: Record<string, unknown>;
  /** What operators see in place of the event's `interaction`. */
  operatorDetail?: Record<string, unknown>;
  /** Absent if the owner may answer. This decides; the hint in the event only tells clients. */
  answeredBy?: 'operator';
}

/** A question or a callback. Compare-and-set on this record picks the one answer, expiry or withdrawal that counts. */
export interface Suspension {
  revision: number;
  task: TaskRef;
  id: string;
  operationId: string;
  status: 'OPEN' | 'RESOLVED' | 'EXPIRED' | 'CANCELLED';
  /** Absent for a callback. */
  question?: Packed<Question>;
  expiresAt?: number;
  heartbeat?: { timeoutMs: number; lastAt: number };
  /** The fingerprint of the answer that won. */
  resolvedBy?: string;
  handOff?: HandOff;
}

export function expiryOf({ expiresAt, heartbeat }: Suspension): { at: number; reason: 'timeout' | 'heartbeat' } {
  const silentAt = heartbeat ? heartbeat.lastAt + heartbeat.timeoutMs : Infinity;
  const at = expiresAt ?? Infinity;
  return silentAt < at ? { at: silentAt, reason: 'heartbeat' } : { at, reason: 'timeout' };
}

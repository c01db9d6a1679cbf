import type { EventPayload } from '../../../protocol/events.js';
import type { Checkpoint } from '../../core/checkpoint.js';
import type { StoredEvent } from '../../core/event.js';
import type { Input } from '../../core/input.js';
import type { EarlierChild } from '../../core/retry/inheritance.js';

export type JournalEntry = Checkpoint | Input;

/** A question or callback, recorded outside the log so that one answer or expiry can win. */
export interface SuspensionRequest {
  operationId: string;
  /** From `Journal.idFor`. */
  id: string;
  expiresAt?: number;
  heartbeatTimeoutMs?: number;
  /** Absent for a callback. */
  question?: EventPayload<'TASK_SUSPENDED'>;
  /** JSON Schema for an action's payload. */
  payloadSchema?: Record<string, unknown>;
  /** What operators see in place of the question's `interaction`. It is in no event. */
  operatorDetail?: Record<string, unknown>;
  /** Absent if the owner may answer. */
  answeredBy?: 'operator';
}

export interface ChildRequest {
  operationId: string;
  taskType: string;
  /** JSON. */
  input: string | undefined;
  /** In a retry, the children that the tasks before it started for this call. */
  earlier?: EarlierChild[];
}

/**
 * All that the runtime knows of the world during one claim. Once the claim is lost, appends are dropped, the listener
 * hears nothing more and the host stops the execution, so no method rejects for a fault of the store.
 */
export interface Journal {
  /** What the log held at the claim, in order, with each input once. */
  readonly history: readonly JournalEntry[];

  /** Hears of each later commit once it is durable, in log order: the runtime's own checkpoints, and inputs. */
  follow(listener: (entries: readonly JournalEntry[]) => void): void;

  /**
   * Queues checkpoints and events, which land in one commit and after all earlier appends. `now` leaves as soon as the
   * write in flight is done; `soon` waits a few milliseconds for company.
   */
  append(checkpoints: readonly Checkpoint[], events: readonly StoredEvent[], urgency: 'now' | 'soon'): void;

  /** Undefined while the buffer has room; otherwise resolves when it has. */
  room(): Promise<void> | undefined;

  /**
   * Gives up the claim until an input arrives or `wakeAt` passes. Resolves false, with the claim kept, if the listener
   * heard of anything between this call and the park.
   */
  park(wakeAt: number | undefined): Promise<boolean>;

  /** The same on every claim. A callback's id cannot be guessed. */
  idFor(kind: 'question' | 'callback' | 'child' | 'idempotency', operationId: string): string;

  /**
   * Idempotent. Call it before the operation's start is appended. The answer or expiry arrives as an input, and the
   * host writes `TASK_ACTION_ACCEPTED` or `TASK_SUSPENSION_CLOSED` with it.
   */
  openSuspension(request: SuspensionRequest): Promise<void>;

  /** Idempotent. Closes a question or callback that nothing awaits any more, unless an answer has won. */
  withdrawSuspension(id: string): Promise<void>;

  /**
   * Idempotent. Call it once the operation's start is durable, and again on each replay that finds it unfinished. The
   * child's end, or the reason why it could not start, arrives as an input.
   */
  startChild(request: ChildRequest): Promise<void>;

  /** Idempotent. Cancels a child that nothing awaits any more. */
  cancelChild(operationId: string): Promise<void>;
}

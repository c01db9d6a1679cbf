import type { Usage } from '../../protocol/tasks.js';
import type { StoredError } from './checkpoint.js';

interface InputBase {
  kind: 'input';
  /** Equal for every copy of one input. The fold keeps the first. */
  id: string;
  at: number;
}

/** `timedOut` ends the task as failed rather than cancelled. */
export interface CancelInput extends InputBase {
  type: 'cancel';
  reason: string;
  timedOut?: boolean;
}

export interface SignalInput extends InputBase {
  type: 'signal';
  name: string;
  payload: unknown;
  /** Sent by the task's parent or child. It reaches no `waitForSignal`, and no client's signal passes for it. */
  relayed?: true;
}

/** The next message of the task's conversation is waiting, so the task should end when it can. */
export interface SteerInput extends InputBase {
  type: 'steer';
}

export interface ActionInput extends InputBase {
  type: 'action';
  operationId: string;
  suspendId: string;
  clientActionId: string;
  actionType: string;
  payload?: Record<string, unknown>;
  metadata?: Record<string, unknown>;
}

/** A callback succeeded, with the text that was sent, or a child task completed, with its result as JSON. */
export interface ResultInput extends InputBase {
  type: 'result';
  operationId: string;
  value?: string;
  usage?: Usage;
}

/** A callback failed, or a child task failed or was cancelled. */
export interface FailureInput extends InputBase {
  type: 'failure';
  operationId: string;
  error: StoredError;
  usage?: Usage;
}

/** A question or callback was closed with no answer. */
export interface ClosureInput extends InputBase {
  type: 'closure';
  operationId: string;
  reason: 'timeout' | 'heartbeat' | 'withdrawn';
}

/** Something decided outside the task. Anyone may append one to its log, without the fence. */
export type Input = CancelInput | SteerInput | SignalInput | ActionInput | ResultInput | FailureInput | ClosureInput;

/** The subtype of an operation that waits for a relayed signal. */
export const RELAYED_SIGNAL = 'Relay';

/** An error as the log holds it. */
export interface StoredError {
  name: string;
  message: string;
  stack?: string;
  data?: string;
  /** Its own, or else that of the first cause with one. */
  code?: string | number;
  cause?: StoredError;
  /** Of an `AggregateError`. */
  errors?: StoredError[];
}

export type OperationType = 'STEP' | 'WAIT' | 'CONTEXT' | 'CALLBACK' | 'CHAINED_INVOKE' | 'SUSPENSION' | 'SIGNAL';

interface CheckpointBase {
  /** The operation's place in the handler. It never depends on timing. */
  id: string;
  /** Milliseconds since the epoch. */
  at: number;
}

/** An operation, or one more attempt of a step, began. */
export interface StartCheckpoint extends CheckpointBase {
  kind: 'start';
  type: OperationType;
  subType?: string;
  name?: string;
  parentId?: string;
  /** 0 for a step that has yet to pass its throttle. */
  attempt?: number;
  /** Set for a step that is not run again unless its retry strategy says so. */
  atMostOnce?: true;
  /** When a wait ends, or a wait for an input times out. */
  dueAt?: number;
  /** What the operation waits on: a suspension id, a callback id, a child task's id or a signal's name. */
  target?: string;
}

/** An attempt ended without a result, and another is due. */
export interface RetryCheckpoint extends CheckpointBase {
  kind: 'retry';
  attempt: number;
  dueAt: number;
  error?: StoredError;
  value?: string;
}

/** An operation ended. Every operation that started and is no longer awaited gets one, abandoned ones too. */
export interface FinishCheckpoint extends CheckpointBase {
  kind: 'finish';
  status: 'SUCCEEDED' | 'FAILED' | 'TIMED_OUT' | 'CANCELLED';
  value?: string;
  error?: StoredError;
}

/** A fact that only the runtime reads. */
export interface NoteCheckpoint extends CheckpointBase {
  kind: 'note';
  key: string;
  value?: string;
}

export type Checkpoint = StartCheckpoint | RetryCheckpoint | FinishCheckpoint | NoteCheckpoint;

/** The key of a note that holds one line which a step logged, as JSON. Only operators see it. */
export const LOG_NOTE = 'log';

export interface LogLine {
  level: 'info' | 'warn' | 'error';
  message: string;
}

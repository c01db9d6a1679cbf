import type { CheckpointInfo } from './step-memory.js';
import type { StepMetadata, StepReference } from './step.js';

export interface ExecutionInfo {
  stepId: string;
  /** Undefined for a step that runs outside a flow. */
  flowId: string | undefined;
  /** The task's id, or the Temporal workflow's. */
  executionId: string;
  /** Counts from 1. */
  attemptNumber: number;
}

export interface StepExecutionMetadata {
  status: 'pending' | 'executing' | 'completed' | 'failed';
  startedAt?: Date;
  completedAt?: Date;
  succeeded?: boolean;
}

export interface StepHistoryEntry {
  type: 'start' | 'state' | 'checkpoint' | 'restore' | 'complete' | 'fail' | 'custom';
  timestamp: Date;
  details?: Record<string, unknown>;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** What steps and signal handlers both have. */
export interface SignalContext {
  getState<T>(key: string): Promise<T | undefined>;
  setState<T>(key: string, value: T): Promise<void>;
  getStateObject(): Promise<Record<string, unknown>>;
  /** Sets all the keys or none. */
  updateState(updates: Record<string, unknown>): Promise<void>;
  log(message: string, metadata?: Record<string, unknown>): void;
  log(level: LogLevel, message: string, metadata?: Record<string, unknown>): void;
  getService<T>(name: string, options?: Record<string, unknown>): T;
}

/**
 * A step's state is its own, and lasts across its attempts. A key that the step has not set is read from the flow's
 * state, which signal handlers write.
 */
export interface StepContext extends SignalContext {
  readonly info: ExecutionInfo;
  readonly stepMetadata: StepMetadata;
  readonly executionMetadata: StepExecutionMetadata;
  /** The newest 1,000 entries. A runtime starts a new history for each attempt. */
  readonly history: readonly StepHistoryEntry[];
  /** Fires when the attempt times out or the flow is cancelled. */
  readonly signal: AbortSignal;
  /** The same on every attempt. */
  readonly idempotencyKey: string;

  /** Saves a copy of the step's state, and gives the checkpoint's id. */
  createCheckpoint(metadata?: Record<string, unknown>): Promise<string>;
  restoreFromCheckpoint(checkpointId: string): Promise<void>;
  getCheckpointInfo(checkpointId: string): Promise<CheckpointInfo | undefined>;
  /** Oldest first. */
  getAllCheckpoints(): Promise<CheckpointInfo[]>;

  addHistoryEntry(type: 'custom', details: Record<string, unknown>): void;
  complete(details?: Record<string, unknown>): Promise<void>;
  /** Does not throw. The attempt fails with this reason when `execute` returns. */
  fail(reason: string, details?: Record<string, unknown>): Promise<void>;

  /** Streams text or JSON to the task's clients. */
  write(textOrJson: unknown, options?: { name?: string }): Promise<void>;
  /** Runs another step within this attempt. Once it has succeeded, later attempts get its result without running it. */
  executeStep<Output, Given>(step: StepReference<Output, Given>, input: NoInfer<Given>): Promise<Output>;
}

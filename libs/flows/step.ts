import { z } from 'zod';
import { callable, checkDefinition, optionalSchema, semanticVersion } from './definition-check.js';
import { validationError } from './flow-error.js';
import { retryConfigShape, type RetryConfig } from './retry-policy.js';
import type { Schema } from './schema.js';
import type { CheckpointInfo } from './step-memory.js';

/** A flow step's id, version and description. */
export interface StepMetadata {
  /** Such as `domain.resource.action`: two or more parts of letters and digits, none starting with a capital. */
  readonly id: string;
  /** A semantic version. */
  readonly version: string;
  readonly displayName?: string;
  readonly description?: string;
}

/** `Given` is what callers pass, and `Input` what the schema makes of it. */
export interface StepDefinition<Input = unknown, Output = unknown, Given = Input> extends StepMetadata {
  readonly inputSchema?: Schema<Given, Input>;
  readonly outputSchema?: Schema<unknown, Output>;
  /** Without one, an error is final. */
  readonly retryConfig?: RetryConfig;
  /** For each attempt. */
  readonly timeoutSeconds?: number;
  execute(input: Input, context: StepContext): Output | Promise<Output>;
}

/** A step, or the `id` or `id@version` of a registered one. */
export type StepReference<Output = unknown, Given = unknown> = StepDefinition<unknown, Output, Given> | string;

/** A timer cannot be set further ahead. */
const MAX_TIMEOUT_SECONDS = 24 * 24 * 3600;

const stepShape = z.strictObject({
  id: z
    .string()
    .max(255)
    .regex(
      /^[a-z0-9][a-zA-Z0-9]*(\.[a-z0-9][a-zA-Z0-9]*)+$/,
      'expected parts of letters and digits that start in lowercase, as in domain.resource.action',
    ),
  version: semanticVersion,
  displayName: z.string().optional(),
  description: z.string().optional(),
  inputSchema: optionalSchema,
  outputSchema: optionalSchema,
  retryConfig: retryConfigShape.optional(),
  timeoutSeconds: z.number().positive().max(MAX_TIMEOUT_SECONDS).optional(),
  execute: callable,
});

/** Makes a typed step for flows, whose input and output are checked by its schemas. */
export function defineStep<Input, Output, Given = Input>(
  definition: StepDefinition<Input, Output, Given>,
): StepDefinition<Input, Output, Given> {
  checkDefinition('Step', stepShape, definition);
  return Object.freeze({ ...definition });
}

const registry = new Map<string, StepDefinition>();

/** Lets flows and `executeStep` name the step by its id. */
export function registerStep(step: StepDefinition): void {
  checkDefinition('Step', stepShape, step);
  const key = `${step.id}@${step.version}`;
  if ((registry.get(key) ?? step) !== step) {
    throw validationError(`Another step is registered as "${key}". Give this one its own id or version.`);
  }
  registry.set(key, step);
}

export function resolveStep(reference: StepReference): StepDefinition {
  if (typeof reference !== 'string') {
    checkDefinition('Step', stepShape, reference);
    return reference;
  }
  const [match, ...others] = [...registry].filter(([key, step]) => key === reference || step.id === reference);
  if (!match) throw validationError(`No step is registered as "${reference}". Call registerStep first.`);
  if (others.length > 0) {
    const keys = [match, ...others].map(([key]) => key);
    throw validationError(`Step "${reference}" has several versions. Name one of ${keys.join(', ')}.`);
  }
  return match[1];
}

/** Says which step, flow and attempt is running. */
export interface ExecutionInfo {
  stepId: string;
  /** Undefined for a step that runs outside a flow. */
  flowId: string | undefined;
  /** The task's id, or the Temporal workflow's. */
  executionId: string;
  /** Counts from 1. */
  attemptNumber: number;
}

/** The status and times of a flow's step. */
export interface StepExecutionMetadata {
  status: 'pending' | 'executing' | 'completed' | 'failed';
  startedAt?: Date;
  completedAt?: Date;
  succeeded?: boolean;
}

/** One thing that happened to a flow's step, in its context's `history`. */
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
 * state, which signal handlers write, as do finished steps if the flow has `shareState`.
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

import type { TaskOptions } from '../durable/api/task-definition.js';
import type { FlowError } from './flow-error.js';
import type { RetryConfig } from './retry-policy.js';
import type { Schema } from './schema.js';
import type { Services } from './services.js';
import type { SignalContext, StepDefinition, StepReference } from './step.js';

/** What a node's `input` and `when`, and the flow's `output`, can read. */
export interface FlowScope<Input = unknown> {
  /** The flow's input. */
  input: Input;
  /** By node id, for every node that this one depends on, directly or not. A skipped node has none. */
  outputs: Record<string, unknown>;
  /** What signal handlers have set, and with `shareState`, finished steps. */
  state: Record<string, unknown>;
  /** The typed output of the one earlier node that ran this step. Throws if there is none. */
  outputOf<Output>(step: StepDefinition<unknown, Output, unknown>): Output;
}

/** A step in a flow's graph, with what it waits for, when it runs and where its input comes from. */
export interface FlowNode<Input = unknown> {
  step: StepReference;
  /** The step's id by default. */
  id?: string;
  /** In a graph, the nodes that must end first. */
  dependsOn?: readonly string[];
  /** The id of one of the flow's signals. The node starts once that signal has been handled. */
  waitFor?: string;
  /** False skips the node. */
  when?(scope: FlowScope<Input>): boolean | Promise<boolean>;
  /** By default: the flow's input, the output of the one node before, or the outputs of several by node id. */
  input?(scope: FlowScope<Input>): unknown;
  /** For the strategy `use-default-values`. By default, the defaults in the step's output schema. */
  defaultOutput?: unknown;
  /** Overrides the flow's. */
  recoveryStrategy?: RecoveryStrategy;
}

/** A signal that a flow accepts. */
export interface SignalDefinition<Payload = unknown> {
  id: string;
  payloadSchema?: Schema<unknown, Payload>;
  /** Handlers run one at a time. An error fails the flow; the result is ignored. */
  handler?(payload: Payload, context: SignalContext): unknown;
}

export const RECOVERY_STRATEGIES = ['skip-failed-step', 'retry-with-backoff', 'use-default-values', 'custom'] as const;
/** What a flow does after a step's last failure, in place of failing. */
export type RecoveryStrategy = (typeof RECOVERY_STRATEGIES)[number];

/** Which of a flow's errors are retried, and what follows a step's last failure. */
export interface ErrorHandling {
  /** Error types, error names or system codes. If given, nothing else is retried. */
  retryableErrors?: readonly string[];
  /** What follows a step's last failure. Without one, the flow fails. */
  recoveryStrategy?: RecoveryStrategy;
  /** For steps that have none of their own. */
  retryConfig?: RetryConfig;
  /** For the strategy `custom`: gives the node's output, or throws to fail the flow. */
  recover?(error: FlowError, failed: { nodeId: string; stepId: string; input: unknown }): unknown;
}

/** The part of a flow that registering it with Temporal can override. */
export interface FlowOptions {
  /** False skips the input and output schemas of the flow and its steps. */
  validateData?: boolean;
  signalOptions?: { validateSignals?: boolean };
  errorHandling?: ErrorHandling;
}

interface FlowBase<Input, Output>
  extends FlowOptions, Pick<TaskOptions, 'access' | 'timeout' | 'concurrency' | 'cron'> {
  /** The task type, and the Temporal workflow type. */
  id: string;
  /** A semantic version. */
  version: string;
  description?: string;
  inputSchema?: Schema<unknown, Input>;
  outputSchema?: Schema<unknown, Output>;
  /** By default: the output of the last node, or the outputs of several last nodes by node id. */
  output?(scope: FlowScope<Input>): Output;
  signals?: readonly SignalDefinition[];
  services?: Services;
  /** Adds each step's state to the flow's when the step succeeds, so that later steps can read it. */
  shareState?: boolean;
}

export interface FlowSequenceDefinition<Input = unknown, Output = unknown> extends FlowBase<Input, Output> {
  steps: readonly (StepReference | FlowNode<Input>)[];
  nodes?: undefined;
}

/** A flow whose steps are the nodes of a graph. */
export interface FlowGraphDefinition<Input = unknown, Output = unknown> extends FlowBase<Input, Output> {
  nodes: readonly (StepReference | FlowNode<Input>)[];
  steps?: undefined;
}

/** The argument of `defineFlow`: a sequence of `steps`, or a graph of `nodes`. */
export type FlowDefinition<Input = unknown, Output = unknown> =
  FlowSequenceDefinition<Input, Output> | FlowGraphDefinition<Input, Output>;

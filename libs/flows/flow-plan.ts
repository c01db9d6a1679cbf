import type { RecoveryStrategy } from './flow-definition.js';
import type { FlowErrorRecord } from './flow-error.js';
import type { EncodedState } from './step-memory.js';

/** A flow's shape without its code. It is JSON, so a Temporal workflow can follow it inside its sandbox. */
export interface FlowPlan {
  /** Each node comes after those it depends on. */
  nodes: PlannedNode[];
  signals: string[];
  /** Whether the flow's output needs code: a mapper, or only a schema. */
  finish?: 'map' | 'check';
}

export interface PlannedNode {
  id: string;
  stepId: string;
  dependsOn: string[];
  waitFor?: string;
  /** Whether it has code that reads earlier outputs. */
  scoped: boolean;
  recoveryStrategy?: RecoveryStrategy;
  /** Crashes included. */
  maxAttempts: number;
}

export interface ScopeRecord {
  input: unknown;
  outputs: Record<string, unknown>;
  state: EncodedState;
}

/** A piece of a flow's own code, to run as a durable step or as an activity. */
export type Work =
  | { kind: 'step'; nodeId: string; input: unknown; scope?: ScopeRecord }
  | { kind: 'recovery'; nodeId: string; input: unknown; scope?: ScopeRecord; error: FlowErrorRecord }
  | { kind: 'signal'; signalId: string; payload: unknown; state: EncodedState }
  | { kind: 'finish'; output: unknown; scope?: ScopeRecord };

export interface WorkResult {
  output?: unknown;
  skipped?: boolean;
  /** The flow's state after a signal, or the keys that a step adds to it. */
  state?: EncodedState;
  /** Why a signal was dropped. */
  refusal?: string;
}

/** How far a flow has got. */
export interface WorkflowProgress {
  status: 'running' | 'completed' | 'failed' | 'cancelled';
  /** The node that started last. */
  currentStep?: string;
  /** How many nodes have ended. */
  stepIndex: number;
  totalSteps: number;
  error?: string;
}

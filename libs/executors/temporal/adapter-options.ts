import type { WorkflowOptions } from '@temporalio/client';
import type { RetryPolicy } from '@temporalio/common';
import type { WorkerOptions } from '@temporalio/worker';
import type { FlowDefinition, FlowOptions } from '../../flows/flow-definition.js';
import type { WorkflowProgress } from '../../flows/flow-plan.js';

/** The options of `createTemporalAdapter`. */
export interface TemporalAdapterOptions {
  /** `default` by default. */
  namespace?: string;
  /** How long a step's worker may be silent before the step goes to another. 10 by default. */
  heartbeatTimeoutSeconds?: number;
  /** Passed to `Worker.create`. Its `dataConverter` applies to the adapter's client too. */
  workerOptions?: Omit<
    Partial<WorkerOptions>,
    'connection' | 'namespace' | 'taskQueue' | 'activities' | 'workflowsPath'
  >;
}

/** Temporal's own options for starting a workflow. `retryPolicy` is another name for `retry`. */
export type TemporalWorkflowOptions = Partial<WorkflowOptions> & { retryPolicy?: RetryPolicy };

/** Each overrides what the flow's definition says. */
export interface TemporalRegistrationOptions extends FlowOptions {
  workflowOptions?: TemporalWorkflowOptions;
}

/** The options for running one flow as a workflow. */
export interface TemporalExecutionOptions {
  /** The flow's id and a random suffix by default. */
  workflowId?: string;
  taskQueue?: string;
  /** False resolves with the workflow's ids as soon as it has started. */
  waitForCompletion?: boolean;
  /** For the whole workflow, retries included. */
  timeoutSeconds?: number;
  onProgress?(progress: WorkflowProgress): void;
  workflowOptions?: TemporalWorkflowOptions;
}

/** How a flow appears to Temporal. `registerFlowAsWorkflow` takes it as it takes a flow. */
export interface TemporalWorkflowDefinition<Input = unknown, Output = unknown> {
  workflowType: string;
  taskQueue: string;
  activities: string[];
  signals: string[];
  queries: string[];
  workflowOptions: TemporalWorkflowOptions;
  /** With the options applied. */
  definition: FlowDefinition<Input, Output>;
}

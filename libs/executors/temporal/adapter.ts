import { randomUUID } from 'node:crypto';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Client, WorkflowFailedError, type WorkflowClient, type WorkflowOptions } from '@temporalio/client';
import type { NativeConnection, Worker } from '@temporalio/worker';
import { timeoutToMs } from '../../durable/api/duration.js';
import { compileFlow, type CompiledFlow } from '../../flows/flow-compiler.js';
import type { FlowDefinition, FlowGraphDefinition, SignalDefinition } from '../../flows/flow-definition.js';
import { validationError } from '../../flows/flow-error.js';
import type { WorkflowProgress } from '../../flows/flow-plan.js';
import { resolveStep, type StepDefinition } from '../../flows/step.js';
import type {
  TemporalAdapterOptions,
  TemporalExecutionOptions,
  TemporalRegistrationOptions,
  TemporalWorkflowDefinition,
  TemporalWorkflowOptions,
} from './adapter-options.js';
import { fromTemporalFailure } from './failure.js';
import { flowActivities } from './flow-activities.js';
import { followHistory, memoIn, type WorkflowRun } from './history.js';
import { PROGRESS_MEMO, PROGRESS_QUERY } from './names.js';

const WORKFLOWS_PATH = fileURLToPath(
  new URL(`flow-workflow${extname(fileURLToPath(import.meta.url))}`, import.meta.url),
);

/** A bare definition, or what `defineFlow` or `convertToTemporalWorkflow` made of one. */
type FlowSource<Input, Output> =
  | FlowDefinition<Input, Output>
  | { definition: FlowDefinition<Input, Output>; workflowOptions?: TemporalWorkflowOptions };

/** Runs flows on Temporal, each as a workflow whose steps are activities. */
export function createTemporalAdapter(
  connection: NativeConnection,
  taskQueue: string,
  options: TemporalAdapterOptions = {},
): TemporalAdapter {
  if (!Object(connection).workflowService || typeof taskQueue !== 'string' || taskQueue === '') {
    throw new TypeError(
      'createTemporalAdapter takes a NativeConnection of @temporalio/worker and the name of a task queue.',
    );
  }
  return new TemporalAdapter(connection, taskQueue, options);
}

/** Runs flows as Temporal workflows and their steps as activities. */
export class TemporalAdapter {
  readonly #connection: NativeConnection;
  readonly #taskQueue: string;
  readonly #options: TemporalAdapterOptions;
  readonly #client: Client;
  readonly #flows = new Map<string, CompiledFlow & { workflowOptions: TemporalWorkflowOptions }>();
  readonly #addedSignals = new Map<string, SignalDefinition[]>();
  readonly #steps = new Map<string, StepDefinition>();
  #worker: Promise<{ worker: Worker; stopped: Promise<void> }> | undefined;

  constructor(connection: NativeConnection, taskQueue: string, options: TemporalAdapterOptions) {
    this.#connection = connection;
    this.#taskQueue = taskQueue;
    this.#options = options;
    const { namespace, workerOptions } = options;
    this.#client = new Client({ connection, namespace, dataConverter: workerOptions?.dataConverter });
  }

  /** Checks the flow and describes its workflow, without registering it. */
  convertToTemporalWorkflow<Input, Output>(
    flow: FlowSource<Input, Output>,
    { workflowOptions, ...overrides }: TemporalRegistrationOptions = {},
  ): TemporalWorkflowDefinition<Input, Output> {
    const source = 'definition' in flow ? flow : { definition: flow };
    const errorHandling = { ...source.definition.errorHandling, ...overrides.errorHandling };
    const definition = { ...source.definition, ...overrides, errorHandling };
    const { plan } = compileFlow(definition);
    return {
      workflowType: definition.id,
      taskQueue: this.#taskQueue,
      activities: [...new Set(plan.nodes.map((node) => node.stepId))],
      signals: plan.signals,
      queries: [PROGRESS_QUERY],
      workflowOptions: { ...source.workflowOptions, ...workflowOptions },
      definition,
    };
  }

  convertFlowGraphToTemporalWorkflow(
    graph: FlowGraphDefinition | { definition: FlowDefinition },
    options?: TemporalRegistrationOptions,
  ): TemporalWorkflowDefinition {
    return this.convertToTemporalWorkflow(graph, options);
  }

  /** A flow's steps are registered with the flow. This is for a step that workflows of your own call by its id. */
  registerStepAsActivity(step: StepDefinition): void {
    this.#requireStopped();
    this.#steps.set(step.id, resolveStep(step));
  }

  registerFlowAsWorkflow<Input, Output>(flow: FlowSource<Input, Output>, options?: TemporalRegistrationOptions): void {
    this.#requireStopped();
    const { definition, workflowOptions } = this.convertToTemporalWorkflow(flow, options);
    // A flow that is registered again, with other options, keeps the signals that were registered for it.
    const own = definition.signals ?? [];
    const added = (this.#addedSignals.get(definition.id) ?? []).filter(({ id }) => !own.some((each) => each.id === id));
    const compiled = compileFlow(added.length > 0 ? { ...definition, signals: [...own, ...added] } : definition);
    this.#flows.set(definition.id, { ...compiled, workflowOptions });
  }

  /** Workflows that have already started do not hear it. */
  registerSignalForFlow<Payload>(flowId: string, signal: SignalDefinition<Payload>): void {
    const flow = this.#flow(flowId);
    const signals = [...(flow.definition.signals ?? []), signal];
    this.#flows.set(flowId, { ...flow, ...compileFlow({ ...flow.definition, signals }) });
    this.#addedSignals.set(flowId, [...(this.#addedSignals.get(flowId) ?? []), signal]);
  }

  /** Rejects with a `FlowError` if the flow fails, times out or is cancelled. */
  executeFlow(
    flowId: string,
    input: unknown,
    options: TemporalExecutionOptions & { waitForCompletion: false },
  ): Promise<WorkflowRun>;
  executeFlow<Input, Output>(flowId: string, input: Input, options?: TemporalExecutionOptions): Promise<Output>;
  async executeFlow(flowId: string, input: unknown, options: TemporalExecutionOptions = {}): Promise<unknown> {
    const { onProgress, waitForCompletion = true } = options;
    if (onProgress && !waitForCompletion) {
      throw validationError(`"onProgress" needs "waitForCompletion". Use the query "${PROGRESS_QUERY}" instead.`);
    }
    const handle = await this.#client.workflow.start(flowId, { ...this.#startOptions(flowId, options), args: [input] });
    const run = { workflowId: handle.workflowId, runId: handle.firstExecutionRunId };
    if (!waitForCompletion) return run;
    if (onProgress) {
      for await (const event of followHistory(this.#client, run)) {
        const progress = await memoIn(this.#client, run, event, PROGRESS_MEMO);
        if (progress) onProgress(progress as WorkflowProgress);
      }
    }
    try {
      return await handle.result();
    } catch (error) {
      throw error instanceof WorkflowFailedError ? fromTemporalFailure(error) : error;
    }
  }

  /** Resolves once the worker is polling. A fault that later stops it is an unhandled rejection. */
  async startWorker(): Promise<void> {
    try {
      await (this.#worker ??= this.#createWorker());
    } catch (error) {
      this.#worker = undefined;
      throw error;
    }
  }

  /** Gives running steps ten seconds to end. The connection stays yours to close. */
  async stopWorker(): Promise<void> {
    const running = await this.#worker;
    if (running?.worker.getState() === 'RUNNING') running.worker.shutdown();
    await running?.stopped;
    this.#worker = undefined;
  }

  async getWorkflowClient(): Promise<WorkflowClient> {
    return this.#client.workflow;
  }

  getConnection(): NativeConnection {
    return this.#connection;
  }

  getTaskQueue(): string {
    return this.#taskQueue;
  }

  async #createWorker(): Promise<{ worker: Worker; stopped: Promise<void> }> {
    // Loaded late, so that a process which only submits tasks needs no native module.
    const { Worker } = await import('@temporalio/worker');
    const { namespace, workerOptions, heartbeatTimeoutSeconds = 10 } = this.#options;
    const heartbeatTimeoutMs = heartbeatTimeoutSeconds * 1000;
    const worker = await Worker.create({
      shutdownGraceTime: '10s',
      // An activity hears of its cancellation in the answer to a heartbeat.
      maxHeartbeatThrottleInterval: '1s',
      ...workerOptions,
      connection: this.#connection,
      namespace,
      taskQueue: this.#taskQueue,
      // With steps alone, the workflows on this task queue are someone else's.
      workflowsPath: this.#flows.size > 0 ? WORKFLOWS_PATH : undefined,
      activities: flowActivities({ flows: this.#flows, steps: this.#steps, heartbeatTimeoutMs }),
    });
    return { worker, stopped: worker.run() };
  }

  #startOptions(flowId: string, options: TemporalExecutionOptions): WorkflowOptions {
    const { definition, workflowOptions } = this.#flow(flowId);
    const { retryPolicy, ...given } = { ...workflowOptions, ...options.workflowOptions };
    const { timeoutSeconds: seconds } = options;
    const timeoutMs = timeoutToMs(seconds === undefined ? definition.timeout : { seconds }, 'timeoutSeconds');
    return {
      ...given,
      retry: given.retry ?? retryPolicy,
      workflowId: options.workflowId ?? given.workflowId ?? `${flowId}-${randomUUID()}`,
      taskQueue: options.taskQueue ?? given.taskQueue ?? this.#taskQueue,
      workflowExecutionTimeout: timeoutMs ?? given.workflowExecutionTimeout,
    };
  }

  #flow(id: string): CompiledFlow & { workflowOptions: TemporalWorkflowOptions } {
    const flow = this.#flows.get(id);
    if (flow) return flow;
    throw validationError(`The flow "${id}" is not registered. Call registerFlowAsWorkflow first.`);
  }

  #requireStopped(): void {
    if (this.#worker) throw validationError('Register steps and flows before startWorker, or after stopWorker.');
  }
}

import {
  Client,
  Connection,
  isGrpcServiceError,
  WorkflowExecutionAlreadyStartedError,
  WorkflowFailedError,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { ExecutorError } from '../executor-error.js';
import type { ExecutorHealth, ExecutorTask, Submission, TaskExecutor } from '../executor.js';
import { isFinalUpdate, parseUpdate, type ExecutorUpdate, type FinalUpdate } from '../update.js';
import {
  checkConfig,
  conventionsOf,
  defaultInputMapper,
  type Conventions,
  type TemporalExecutorConfig,
} from './executor-config.js';
import { fromTemporalFailure } from './failure.js';
import { followHistory, updatesIn, type WorkflowRun } from './history.js';

/** INVALID_ARGUMENT, NOT_FOUND, PERMISSION_DENIED and UNAUTHENTICATED: asking again gets the same answer. */
const GRPC_REFUSALS = [3, 5, 7, 16];

/** Runs each task as a Temporal workflow, and reads the workflow's updates and outcome from its history. */
export class TemporalTaskExecutor implements TaskExecutor {
  readonly resumable = true;
  readonly #config: TemporalExecutorConfig;
  readonly #conventions: Conventions;
  #ownClient: Client | undefined;

  constructor(config: TemporalExecutorConfig) {
    checkConfig(config);
    this.#config = config;
    this.#conventions = conventionsOf(config);
  }

  async *submit(task: ExecutorTask, { offset, signal }: Submission): AsyncGenerator<ExecutorUpdate> {
    const client = this.#client;
    // Once clients have an update, the workflow exists or has been deleted. Either way it must not start again.
    const input = offset === 0 ? [await this.#inputOf(task)] : undefined;
    try {
      const run = (input && (await this.#start(task, input))) ?? (await this.#firstRun(task));
      let index = 0;
      for await (const event of followHistory(client, run, signal)) {
        for (const value of await updatesIn(client, run, event)) {
          if (index++ < offset) continue;
          const update = parseUpdate(value);
          yield update;
          if (isFinalUpdate(update)) return;
        }
      }
      yield await this.#outcome(run);
    } catch (error) {
      signal.throwIfAborted();
      throw error instanceof ExecutorError ? error : this.#faultOf(error);
    }
  }

  async requestCancellation(task: ExecutorTask, reason: string): Promise<void> {
    const [signal, ...args] = this.#conventions.cancelSignal(reason);
    const handle = this.#client.workflow.getHandle(this.#workflowId(task));
    try {
      await this.#inTime<unknown>(() =>
        this.#config.cancellationMode === 'signal' ? handle.signal(signal, ...args) : handle.cancel(),
      );
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw this.#faultOf(error);
    }
  }

  async checkHealth(): Promise<ExecutorHealth> {
    try {
      const { workflowService, options } = this.#client;
      await this.#inTime(() => workflowService.describeNamespace({ namespace: options.namespace }));
      return { healthy: true };
    } catch (error) {
      return { healthy: false, detail: this.#faultOf(error).message };
    }
  }

  /** Closes the connection that the executor opened itself. */
  async close(): Promise<void> {
    await this.#ownClient?.connection.close();
    this.#ownClient = undefined;
  }

  get #client(): Client {
    const { client, address, namespace } = this.#config;
    return client ?? (this.#ownClient ??= new Client({ connection: Connection.lazy({ address }), namespace }));
  }

  #workflowId(task: ExecutorTask): string {
    return this.#conventions.beforeTaskId + task.id;
  }

  #inTime<T>(request: () => Promise<T>): Promise<T> {
    return this.#client.withDeadline(Date.now() + this.#conventions.requestTimeoutMs, request);
  }

  async #inputOf(task: ExecutorTask): Promise<unknown> {
    try {
      return await (this.#config.inputMapper ?? defaultInputMapper)(task);
    } catch (cause) {
      throw new ExecutorError(`The input mapper failed: ${String(cause)}`, {
        code: 'INVALID_INPUT',
        retryable: false,
        cause,
      });
    }
  }

  /** Undefined if the workflow was started before, even if it has closed since. */
  async #start(task: ExecutorTask, args: unknown[]): Promise<WorkflowRun | undefined> {
    const { workflow, taskQueue } = this.#config;
    const workflowId = this.#workflowId(task);
    try {
      const options = {
        workflowId,
        taskQueue,
        args,
        workflowIdReusePolicy: 'REJECT_DUPLICATE',
        workflowExecutionTimeout: this.#conventions.executionTimeoutMs,
      } as const;
      const handle = await this.#inTime(() => this.#client.workflow.start(workflow, options));
      return { workflowId, runId: handle.firstExecutionRunId };
    } catch (error) {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return undefined;
      throw error;
    }
  }

  async #firstRun(task: ExecutorTask): Promise<WorkflowRun> {
    const workflowId = this.#workflowId(task);
    const { raw, runId } = await this.#inTime(() => this.#client.workflow.getHandle(workflowId).describe());
    return { workflowId, runId: raw.workflowExecutionInfo?.firstRunId || runId };
  }

  async #outcome({ workflowId, runId }: WorkflowRun): Promise<FinalUpdate> {
    try {
      return { kind: 'completed', result: await this.#inTime(() => this.#client.workflow.result(workflowId, runId)) };
    } catch (error) {
      if (!(error instanceof WorkflowFailedError)) throw error;
      const { errorType, message, nonRetryable } = fromTemporalFailure(error);
      if (errorType === 'CANCELLED' || errorType === 'TERMINATED') return { kind: 'cancelled', reason: message };
      return { kind: 'failed', code: errorType, message, retryable: !nonRetryable };
    }
  }

  #faultOf(error: unknown): ExecutorError {
    const grpc = [error, Object(error).cause].find(isGrpcServiceError);
    const refused = grpc ? GRPC_REFUSALS.includes(grpc.code) : /NotFoundError$/.test(Object(error).name);
    const detail = grpc?.details ?? (error instanceof Error ? error.message : String(error));
    return refused
      ? new ExecutorError(`Temporal refused the request: ${detail}`, {
          code: 'EXECUTOR_REJECTED',
          retryable: false,
          cause: error,
        })
      : new ExecutorError(`Temporal did not answer: ${detail}`, { retryable: true, cause: error });
  }
}

import type { Client } from '@temporalio/client';
import { z } from 'zod';
import { describeIssues } from '../../durable/api/schema.js';
import type { ExecutorTask } from '../executor.js';
import { CANCEL_SIGNAL } from './names.js';

/** A workflow's argument, unless `inputMapper` makes another. The names suit workflows written for TaskBridge. */
export interface TemporalWorkflowInput<Input = unknown> {
  task_id: string;
  task_type: string;
  input_payload: Input;
  metadata: Record<string, unknown>;
  owner_id: string;
}

/** Which Temporal workflow does a task's work, and how to reach it. */
export interface TemporalExecutorConfig {
  taskQueue: string;
  /** The workflow's type. */
  workflow: string;
  /**
   * For workflows written for TaskBridge. The other options then mean what they mean there: a workflow's id is
   * `taskbridge:<task id>`, `startTimeoutSeconds` limits the whole workflow, and the signal that cancels it is
   * `request_cancel`, with no argument.
   */
  compatibility?: 'taskbridge';
  /** Comes before the task's id. `taskreel-` by default. */
  workflowIdPrefix?: string;
  /** `localhost:7233` by default. */
  address?: string;
  /** `default` by default. */
  namespace?: string;
  /** Instead of `address` and `namespace`, for TLS, an API key or a data converter. It stays yours to close. */
  client?: Client;
  /** How long to wait for Temporal to accept the start, or any other single request. 10 by default. */
  startTimeoutSeconds?: number;
  inputMapper?(task: ExecutorTask): unknown;
  /** `cancel`, the default, cancels the workflow. `signal` sends it `cancelSignalName` with `{ reason }`. */
  cancellationMode?: 'cancel' | 'signal';
  /** `taskreel.cancel` by default. */
  cancelSignalName?: string;
}

const REQUEST_TIMEOUT_MS = 10_000;

const name = z.string().min(1).max(255);

const configShape = z
  .strictObject({
    taskQueue: name,
    workflow: name,
    compatibility: z.literal('taskbridge').optional(),
    workflowIdPrefix: z.string().max(255).optional(),
    address: z.string().min(1).optional(),
    namespace: name.optional(),
    client: z.custom<Client>((client) => Object(client).workflow, 'expected a Client of @temporalio/client').optional(),
    startTimeoutSeconds: z.number().positive().optional(),
    inputMapper: z.function().optional(),
    cancellationMode: z.enum(['cancel', 'signal']).optional(),
    cancelSignalName: name.optional(),
  })
  .refine(({ client, address }) => !client || !address, 'give either "client" or "address"')
  .refine(
    ({ client, namespace }) => !client || !namespace || client.options.namespace === namespace,
    '"namespace" differs from that of "client"',
  );

export function checkConfig(config: TemporalExecutorConfig): void {
  const { error } = configShape.safeParse(config);
  if (error) throw new TypeError(`The options of TemporalTaskExecutor are invalid: ${describeIssues(error.issues)}.`);
}

/** What the options come to once `compatibility` and the defaults are applied. */
export interface Conventions {
  beforeTaskId: string;
  requestTimeoutMs: number;
  executionTimeoutMs: number | undefined;
  cancelSignal(reason: string): [name: string, ...args: unknown[]];
}

export function conventionsOf(config: TemporalExecutorConfig): Conventions {
  const { workflowIdPrefix, startTimeoutSeconds, cancelSignalName } = config;
  const timeoutMs = startTimeoutSeconds && Math.ceil(startTimeoutSeconds * 1000);
  if (config.compatibility === 'taskbridge') {
    return {
      beforeTaskId: `${workflowIdPrefix ?? 'taskbridge'}:`,
      requestTimeoutMs: REQUEST_TIMEOUT_MS,
      executionTimeoutMs: timeoutMs,
      // A Python handler that is given an argument it does not take fails the workflow's task.
      cancelSignal: () => [cancelSignalName ?? 'request_cancel'],
    };
  }
  return {
    beforeTaskId: workflowIdPrefix ?? 'taskreel-',
    requestTimeoutMs: timeoutMs ?? REQUEST_TIMEOUT_MS,
    executionTimeoutMs: undefined,
    cancelSignal: (reason) => [cancelSignalName ?? CANCEL_SIGNAL, { reason }],
  };
}

export function defaultInputMapper(task: ExecutorTask): TemporalWorkflowInput {
  return {
    task_id: task.id,
    task_type: task.type,
    input_payload: task.input,
    metadata: task.metadata,
    owner_id: task.ownerId,
  };
}

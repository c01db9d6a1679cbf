import type { Client } from '@temporalio/client';
import { z } from 'zod';
import { describeIssues } from '../../durable/api/schema.js';
import type { ExecutorTask } from '../executor.js';

/** A workflow's argument, unless `inputMapper` makes another. The names suit workflows written for TaskBridge. */
export interface TemporalWorkflowInput<Input = unknown> {
  task_id: string;
  task_type: string;
  input_payload: Input;
  metadata: Record<string, unknown>;
  owner_id: string;
}

export interface TemporalExecutorConfig {
  taskQueue: string;
  /** The workflow's type. */
  workflow: string;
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

const name = z.string().min(1).max(255);

const configShape = z
  .strictObject({
    taskQueue: name,
    workflow: name,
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

export function defaultInputMapper(task: ExecutorTask): TemporalWorkflowInput {
  return {
    task_id: task.id,
    task_type: task.type,
    input_payload: task.input,
    metadata: task.metadata,
    owner_id: task.ownerId,
  };
}

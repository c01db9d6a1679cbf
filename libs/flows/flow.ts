import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { DurableContext } from '../durable/api/durable-context.js';
import { borrowedMessage, TaskError } from '../durable/api/errors.js';
import { defineTask, type TaskDefinition } from '../durable/api/task-definition.js';
import { durableDriver } from './durable-driver.js';
import { compileFlow, type CompiledFlow } from './flow-compiler.js';
import type { FlowDefinition } from './flow-definition.js';
import { FlowError, hasBorrowedMessage } from './flow-error.js';
import { FlowRun } from './flow-run.js';
import { standardSchema, type Schema } from './schema.js';

/** A task like any other, whose type is the flow's id. */
export interface Flow<Given = unknown, Output = unknown, Id extends string = string> extends TaskDefinition<
  Given,
  Output,
  Id
> {
  readonly id: Id;
  readonly definition: FlowDefinition<unknown, Output>;
}

/** `Given` is what clients send, and `Input` what the schema makes of it. */
export function defineFlow<Input, Output, Given = Input, const Id extends string = string>(
  definition: FlowDefinition<Input, Output> & { id: Id; inputSchema?: Schema<Given, Input> },
): Flow<Given, Output, Id> {
  const flow = compileFlow(definition);
  const { id, version, inputSchema, validateData, access, timeout, concurrency, cron } = definition;
  const input = inputSchema && validateData !== false ? standardSchema(inputSchema) : undefined;
  const task = defineTask<Given, Output, Id>({
    type: id,
    version,
    access,
    timeout,
    concurrency,
    cron: cron as TaskDefinition<Given>['cron'],
    input: input as StandardSchemaV1<unknown, Given> | undefined,
    run: async (parsed, context) => (await runAsTask(flow, parsed, context)) as Output,
  });
  return { ...task, id, definition };
}

async function runAsTask(flow: CompiledFlow, input: unknown, context: DurableContext): Promise<unknown> {
  const run: FlowRun = new FlowRun(
    flow.plan,
    input,
    durableDriver(flow, context, () => run.state),
  );
  try {
    return await run.result();
  } catch (error) {
    if (!(error instanceof FlowError)) throw error;
    const failure = new TaskError(error.message, {
      code: error.errorType,
      retryable: !error.nonRetryable,
      cause: error,
    });
    throw Object.assign(failure, { stack: error.stack, [borrowedMessage]: hasBorrowedMessage(error) });
  }
}

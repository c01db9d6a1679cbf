import * as awsSdk from '@aws/durable-execution-sdk-js';
import * as awsTesting from '@aws/durable-execution-sdk-js-testing';
import * as taskreelSdk from 'taskreel';
import * as taskreelTesting from 'taskreel/testing';
import { afterAll, beforeAll } from 'vitest';

/** A handler and its test, written once for both SDKs. */
export interface Case {
  handler(event: any, ctx: any, sdk: any): unknown;
  payload?: unknown;
  /** What else the test reads once the run has ended. */
  read?(execution: any): unknown;
  /** Registers functions and plays the outside world. Called before the run starts. */
  drive?(runner: any, sdk: any): unknown;
}

const aws = { sdk: awsSdk, Runner: awsTesting.LocalDurableTestRunner };
const taskreel = { sdk: taskreelSdk, Runner: taskreelTesting.LocalDurableTestRunner };

export function useBothRunners(): void {
  beforeAll(() => Promise.all([aws, taskreel].map(({ Runner }) => Runner.setupTestEnvironment({ skipTime: true }))));
  afterAll(() => Promise.all([aws, taskreel].map(({ Runner }) => Runner.teardownTestEnvironment())));
}

export async function runOnBoth(testCase: Case) {
  return { aws: await runOn(aws, testCase), taskreel: await runOn(taskreel, testCase) };
}

async function runOn({ sdk, Runner }: any, { handler, payload, drive, read }: Case) {
  const handlerFunction = sdk.withDurableExecution(async (event: any, ctx: any) => handler(event, ctx, sdk));
  const runner = new Runner({ handlerFunction });
  const [, execution] = await Promise.all([drive?.(runner, sdk), runner.run({ payload })]);
  const status = execution.getStatus();
  return {
    status,
    read: read?.(execution),
    outcome: status === 'SUCCEEDED' ? execution.getResult() : describeError(execution.getError()),
    operations: describeTree(execution.getOperations().filter((operation: any) => !operation.getParentId())),
  };
}

function describeError(error: any): unknown {
  return (
    error && { type: error.errorType, message: error.errorMessage, data: error.errorData, stack: error.stackTrace?.[0] }
  );
}

/** How far an abandoned operation got is a matter of timing, as is the order in which concurrent operations start. */
function describeTree(operations: any[]): unknown[] {
  return operations
    .filter((operation) => ['SUCCEEDED', 'FAILED', 'TIMED_OUT'].includes(operation.getStatus()))
    .map((operation) => ({
      label: [operation.getName(), operation.getType(), operation.getSubType(), operation.getStatus()].join(' '),
      details: describeDetails(operation),
      children: describeTree(operation.getChildOperations()),
    }))
    .sort((a, b) => a.label.localeCompare(b.label) || JSON.stringify(a).localeCompare(JSON.stringify(b)));
}

function withoutStacks(value: unknown): unknown {
  return value && JSON.parse(JSON.stringify(value, (key, field) => (key === 'stack' ? undefined : field)));
}

function describeDetails(operation: any): unknown {
  const type = operation.getType();
  if (type === 'WAIT') return operation.getWaitDetails().waitSeconds;
  const getter = { STEP: 'Step', CONTEXT: 'Context', CALLBACK: 'Callback', CHAINED_INVOKE: 'ChainedInvoke' };
  const { result, error, attempt } = operation[`get${getter[type as keyof typeof getter]}Details`]();
  // How a batch is stored is each SDK's own business. What the handler receives of it is compared.
  const stored = ['Map', 'Parallel'].includes(operation.getSubType()) ? undefined : withoutStacks(result);
  return { result: stored, error: describeError(error), attempt };
}

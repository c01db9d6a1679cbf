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

/** AWS's runner now and then gives its result a moment before the history's last two events. Such a run is repeated. */
async function execute({ sdk, Runner }: any, testCase: Case, triesLeft = 5): Promise<any> {
  const { handler, payload, drive } = testCase;
  const handlerFunction = sdk.withDurableExecution(async (event: any, ctx: any) => handler(event, ctx, sdk));
  const runner = new Runner({ handlerFunction });
  const [, execution] = await Promise.all([drive?.(runner, sdk), runner.run({ payload })]);
  const ending = execution
    .getHistoryEvents()
    .slice(-2)
    .map((event: any) => event.EventType);
  const isWhole = ending.includes('InvocationCompleted') && /Execution(?!Started)/.test(ending.join());
  return isWhole || sdk !== awsSdk || triesLeft === 1 ? execution : execute(aws, testCase, triesLeft - 1);
}

async function runOn(system: typeof aws | typeof taskreel, testCase: Case) {
  const execution = await execute(system, testCase);
  const status = execution.getStatus();
  return {
    status,
    read: testCase.read?.(execution),
    outcome: status === 'SUCCEEDED' ? execution.getResult() : describeError(execution.getError()),
    operations: describeTree(execution.getOperations().filter((operation: any) => !operation.getParentId())),
    history: execution
      .getHistoryEvents()
      .filter((event: any) => event.EventType.startsWith('Execution'))
      .map((event: any) => comparable(event, { hasResult: true })),
    lastInvocation: comparable(execution.getInvocations().at(-1), { hasResult: true }),
  };
}

function describeError(error: any): unknown {
  return (
    error && { type: error.errorType, message: error.errorMessage, data: error.errorData, stack: error.stackTrace?.[0] }
  );
}

const DETAILS = {
  STEP: 'Step',
  WAIT: 'Wait',
  CONTEXT: 'Context',
  CALLBACK: 'Callback',
  CHAINED_INVOKE: 'ChainedInvoke',
};

/** Pending operations included. The order in which concurrent ones start is a matter of timing. */
function describeTree(operations: any[]): unknown[] {
  return operations
    .map((operation) => {
      // How a batch is stored is each SDK's own business. What the handler receives of it is compared.
      const hasResult = !['Map', 'Parallel'].includes(operation.getSubType());
      const details = operation[`get${DETAILS[operation.getType() as keyof typeof DETAILS]}Details`]();
      const times = [operation.getStartTimestamp(), operation.getEndTimestamp()];
      const kinds = [operation.isCallback(), operation.isWaitForCallback()];
      const read = { details, times, kinds, data: operation.getOperationData(), events: operation.getEvents() };
      return {
        label: [operation.getName(), operation.getType(), operation.getSubType(), operation.getStatus()].join(' '),
        ...comparable(read, { hasResult }),
        children: describeTree(
          operation.getChildOperations().filter((child: any) => !isAbandonedSubmitter(child, operation)),
        ),
      };
    })
    .sort((a, b) => a.label.localeCompare(b.label) || JSON.stringify(a).localeCompare(JSON.stringify(b)));
}

/** Whether it ran before its callback lost a race is a matter of timing. */
function isAbandonedSubmitter(child: any, parent: any): boolean {
  return parent.isWaitForCallback() && parent.getStatus() === 'STARTED' && child.getType() === 'STEP';
}

/** Ids, times and jittered delays differ in any two runs, so only their type is kept. */
function comparable(value: any, options: { hasResult: boolean }): any {
  if (value instanceof Date) return 'a Date';
  if (Array.isArray(value)) return value.map((item) => comparable(item, options));
  if (typeof value !== 'object' || value === null) return value;
  const fields = Object.entries(value).flatMap(([key, field]: [string, any]) => {
    if (field === undefined || key === 'stack' || (!options.hasResult && /^result$/i.test(key))) return [];
    if (/Id$|^NextAttemptDelaySeconds$/.test(key)) return [[key, typeof field]];
    return [[key, /^stackTrace$/i.test(key) ? field[0] : comparable(parsed(field), options)]];
  });
  return Object.fromEntries(fields.sort(([a], [b]) => a.localeCompare(b)));
}

/** A stored result can hold the stack of an error. */
function parsed(field: unknown): unknown {
  return typeof field === 'string' && field.includes('"stack":') ? JSON.parse(field) : field;
}

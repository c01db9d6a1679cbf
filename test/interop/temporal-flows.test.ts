import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { defineFlow, FlowError } from 'taskreel/flows';
import {
  createTemporalAdapter,
  TemporalTaskExecutor,
  type TemporalAdapter,
  type WorkflowProgress,
} from 'taskreel/temporal';
import { executorTask } from '../contracts/executor-contract.js';
import { batch } from '../flows/batch-flow.mjs';
import { flowContract } from '../flows/flow-contract.js';
import { diamond, failingBranch, gate, hanging, samples, sequence, signalled, step } from '../flows/sample-flows.js';
import { TestProcess } from '../support/test-process.js';
import { startTemporal, type Temporal } from './temporal/server.js';

let temporal: Temporal;
let adapter: TemporalAdapter;
const runs = new Map<string, number>();
const flow = (id: string, ...steps: any[]) => defineFlow({ id, version: '1.0.0', steps });

const secondRun = step('secondrun', (_, { info }) => {
  runs.set(info.executionId, (runs.get(info.executionId) ?? 0) + 1);
  if (runs.get(info.executionId) === 1) throw new Error('First run');
  return 'second';
});
const held = step('held', (_, { info }) => gate(info.executionId, 'released').opened);

beforeAll(async () => {
  temporal = await startTemporal();
  adapter = createTemporalAdapter(temporal.connection, 'flows');
  for (const sample of samples) adapter.registerFlowAsWorkflow(sample);
  adapter.registerFlowAsWorkflow(flow('rerun', secondRun));
  adapter.registerFlowAsWorkflow(
    flow(
      'huge',
      step('huge', () => 'x'.repeat(3_000_000)),
    ),
  );
  adapter.registerFlowAsWorkflow(flow('lenient', secondRun), {
    errorHandling: { recoveryStrategy: 'retry-with-backoff' },
  });
  adapter.registerFlowAsWorkflow({ ...sequence.definition, id: 'unchecked' }, { validateData: false });
  adapter.registerFlowAsWorkflow(
    { ...signalled.definition, id: 'trusting' },
    { signalOptions: { validateSignals: false } },
  );
  adapter.registerFlowAsWorkflow(
    adapter.convertFlowGraphToTemporalWorkflow({
      id: 'bare',
      version: '1.0.0',
      nodes: [held],
      output: ({ state }) => state,
    }),
  );
  adapter.registerSignalForFlow('bare', {
    id: 'order.cancel',
    handler: ({ reason }: any, context) => context.setState('reason', reason),
  });
  const halves = ['a', 'b'].map((id) => ({ id, step: step('large', () => 'x'.repeat(1_200_000)) }));
  adapter.registerFlowAsWorkflow({
    id: 'joined',
    version: '1.0.0',
    nodes: [...halves, { step: held, dependsOn: ['a', 'b'] }],
  });
  await adapter.startWorker();
});

afterAll(async () => {
  await adapter?.stopWorker();
  await temporal?.stop();
});

flowContract('Temporal', ({ id: workflow }, input) => {
  const executor = new TemporalTaskExecutor({
    client: temporal.client,
    taskQueue: 'flows',
    workflow,
    inputMapper: (task) => task.input,
  });
  const task = executorTask({ executor }, { input });
  const executionId = `taskreel-${task.id}`;
  return {
    task,
    executionId,
    signal: (id, payload) => temporal.client.workflow.getHandle(executionId).signal(id, payload),
  };
});

const handleOf = async (workflowId: string) => (await adapter.getWorkflowClient()).getHandle(workflowId);

it('reports every step to onProgress, and the last to a query', async () => {
  const seen: WorkflowProgress[] = [];
  const options = { workflowId: 'progress', onProgress: (progress: WorkflowProgress) => seen.push(progress) };
  expect(await adapter.executeFlow(sequence.id, { n: 1 }, options)).toEqual({ n: 6 });
  expect(
    seen.map(({ status, currentStep, stepIndex, totalSteps }) => [status, currentStep, stepIndex, totalSteps]),
  ).toEqual([
    ['running', 'sample.step.double', 0, 3],
    ['running', 'sample.step.increment', 1, 3],
    ['running', 'again', 2, 3],
    ['completed', undefined, 3, 3],
  ]);
  expect(await (await handleOf('progress')).query('getProgress')).toEqual(seen.at(-1));
});

it("rejects with the step's FlowError", async () => {
  let last: WorkflowProgress | undefined;
  const error = await adapter
    .executeFlow(failingBranch.id, {}, { onProgress: (progress) => (last = progress) })
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(FlowError);
  const context = { card: 4242, flowId: failingBranch.id, stepId: 'sample.step.faillater', attempt: 1 };
  expect(error).toMatchObject({ message: 'Declined', errorType: 'PAYMENT', nonRetryable: true, context });
  expect(last).toMatchObject({ status: 'failed', error: 'Declined' });
});

it('turns a time-out and a cancellation into FlowErrors', async () => {
  await expect(adapter.executeFlow(hanging.id, {}, { timeoutSeconds: 1 })).rejects.toMatchObject({
    errorType: 'TIMEOUT',
  });
  const waiting = adapter.executeFlow(
    signalled.id,
    { n: 1 },
    {
      workflowId: 'cancelled',
      onProgress: async ({ status, stepIndex }) =>
        status === 'running' && stepIndex === 1 && (await handleOf('cancelled')).cancel(),
    },
  );
  await expect(waiting).rejects.toMatchObject({ errorType: 'CANCELLED', nonRetryable: true });
});

it('handles a signal registered for the flow, without waiting for completion', async () => {
  const run = await adapter.executeFlow('bare', {}, { workflowId: 'order-1', waitForCompletion: false });
  expect(run).toEqual({ workflowId: 'order-1', runId: expect.any(String) });
  const handle = await handleOf('order-1');
  await handle.signal('order.cancel', { reason: 'Too late' });
  gate('order-1', 'released').open();
  expect(await handle.result()).toEqual({ reason: 'Too late' });
});

it('applies the options of a registration', async () => {
  expect(await adapter.executeFlow('unchecked', { n: '90' })).toEqual({ n: 362 });
  expect(await adapter.executeFlow('lenient', {})).toBe('second');
  const handle = await handleOf(
    (await adapter.executeFlow('trusting', { n: 1 }, { waitForCompletion: false })).workflowId,
  );
  await handle.signal('order.note', { text: 5 });
  await handle.signal('order.approve');
  expect(await handle.result()).toEqual([5]);
});

it("runs the whole flow again under a workflow's retry policy, on the task queue that it is given", async () => {
  const elsewhere = createTemporalAdapter(temporal.connection, 'idle');
  elsewhere.registerFlowAsWorkflow(flow('rerun', secondRun));
  const statuses: string[] = [];
  const result = await elsewhere.executeFlow(
    'rerun',
    {},
    {
      taskQueue: 'flows',
      workflowOptions: { retryPolicy: { initialInterval: '10ms', maximumAttempts: 2 } },
      onProgress: ({ status }) => statuses.push(status),
    },
  );
  expect([result, statuses]).toEqual(['second', ['running', 'failed', 'running', 'completed']]);
});

it('names the cause of what it refuses', async () => {
  await expect(adapter.executeFlow('huge', {})).rejects.toThrow(/takes 2\.9 MiB; the limit on Temporal/);
  await expect(adapter.executeFlow('joined', {})).rejects.toThrow('The input of "sample.step.held" takes 2.3 MiB');
  await expect(adapter.executeFlow('missing', {})).rejects.toThrow('"missing" is not registered');
  const stranger = createTemporalAdapter(temporal.connection, 'flows');
  stranger.registerFlowAsWorkflow(flow('strange', held));
  await expect(stranger.executeFlow('strange', {})).rejects.toThrow('not registered with the worker');
  expect(() => adapter.registerFlowAsWorkflow(flow('late', held))).toThrow('before startWorker');
});

it('describes a flow as Temporal sees it', () => {
  expect(adapter.convertToTemporalWorkflow(diamond)).toMatchObject({
    workflowType: diamond.id,
    taskQueue: adapter.getTaskQueue(),
    activities: ['double', 'meet', 'echo', 'broken'].map((name) => `sample.step.${name}`),
  });
  expect(adapter.getConnection()).toBe(temporal.connection);
});

it('resumes a batch step from its checkpoint after kill -9', async () => {
  const program = [process.execPath, fileURLToPath(new URL('temporal/batch-worker.mjs', import.meta.url))];
  const doomed = new TestProcess([temporal.address], { program });
  const heir = createTemporalAdapter(temporal.connection, 'batch');
  onTestFinished(() => Promise.all([doomed.kill(), heir.stopWorker()]).then(() => {}));
  heir.registerFlowAsWorkflow(batch);
  const result = heir.executeFlow('batch', { numbers: [1, 2, 3, 4, 5, 6, 7] });
  await doomed.waitForLog('stalled in a batch');
  await doomed.kill();
  await heir.startWorker();
  expect(await result).toEqual({ squares: [1, 4, 9, 16, 25, 36, 49], resumedAt: 4, attempt: 2 });
});

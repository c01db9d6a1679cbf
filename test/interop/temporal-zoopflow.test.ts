// Makes the calls that ZoopFlow's guide to its Temporal adapter shows, in the guide's order and on one adapter.
import { defineFlow, defineStep, FlowError } from 'taskreel/flows';
import { createTemporalAdapter, type TemporalAdapter, type WorkflowProgress } from 'taskreel/temporal';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { startTemporal, type Temporal } from './temporal/server.js';

let temporal: Temporal;
let adapter: TemporalAdapter;
const attempts = new Map<string, number>();

const version = '1.0.0';
const inputSchema = { type: 'object', properties: { parcel: { type: 'string' } }, required: ['parcel'] };
const outputSchema = { type: 'object', properties: { state: { type: 'string' } }, required: ['state'] };
const send = defineStep({
  id: 'parcel.send',
  version,
  inputSchema,
  outputSchema,
  async execute({ parcel }: { parcel: string }, context) {
    attempts.set(parcel, (attempts.get(parcel) ?? 0) + 1);
    if (parcel === 'flaky' && attempts.get(parcel) === 1) throw new FlowError('No route', { errorType: 'NETWORK' });
    if (parcel !== 'recalled') return { state: 'sent' };
    const state = await vi.waitUntil(() => context.getState<string>('recall'), { timeout: 20_000, interval: 100 });
    return { state };
  },
});
const shipping = defineFlow({ id: 'parcel.flow', version, inputSchema, outputSchema, steps: [send] });

beforeAll(async () => {
  temporal = await startTemporal();
  adapter = createTemporalAdapter(temporal.connection, 'parcels');
  adapter.registerStepAsActivity(send);
  adapter.registerFlowAsWorkflow(shipping);
  await adapter.startWorker();
});

afterAll(async () => {
  await adapter?.stopWorker();
  await temporal?.stop();
});

async function recall(workflowId: string): Promise<unknown> {
  await adapter.executeFlow('parcel.flow', { parcel: 'recalled' }, { workflowId, waitForCompletion: false });
  const handle = (await adapter.getWorkflowClient()).getHandle(workflowId);
  await handle.signal('parcel.recall', { why: 'Wrong address' });
  return handle.result();
}

it('runs a flow whose step was registered by itself too, under a chosen id and with progress', async () => {
  const progress: WorkflowProgress[] = [];
  const options = { workflowId: 'parcel-1', onProgress: (each: WorkflowProgress) => progress.push(each) };
  expect(await adapter.executeFlow('parcel.flow', { parcel: 'one' }, options)).toEqual({ state: 'sent' });
  expect(progress).toMatchObject([
    { currentStep: 'parcel.send', stepIndex: 0, totalSteps: 1 },
    { status: 'completed', stepIndex: 1 },
  ]);
  expect([adapter.getTaskQueue(), adapter.getConnection()]).toEqual(['parcels', temporal.connection]);
});

it('handles a signal that is registered while the worker runs', async () => {
  adapter.registerSignalForFlow('parcel.flow', {
    id: 'parcel.recall',
    payloadSchema: { type: 'object', properties: { why: { type: 'string' } }, required: ['why'] },
    async handler({ why }: { why: string }, context) {
      await context.setState('recall', why);
      return true;
    },
  });
  expect(await recall('parcel-2')).toEqual({ state: 'Wrong address' });
});

it('rejects with a FlowError that has a type and a context, and says that a retry is useless', async () => {
  const error = await adapter.executeFlow('parcel.flow', {}).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(FlowError);
  expect(error).toMatchObject({ errorType: 'VALIDATION', nonRetryable: true, context: expect.any(Object) });
});

it('registers the flow again with options, keeping its signal, and takes every option of an execution', async () => {
  await adapter.stopWorker();
  adapter.registerFlowAsWorkflow(shipping, {
    signalOptions: { validateSignals: true },
    errorHandling: { retryableErrors: ['NETWORK'], recoveryStrategy: 'retry-with-backoff' },
  });
  await adapter.startWorker();
  expect(await recall('parcel-3')).toEqual({ state: 'Wrong address' });
  const retryPolicy = {
    initialInterval: '1s',
    maximumInterval: '5s',
    backoffCoefficient: 2,
    maximumAttempts: 1,
  } as const;
  const options = {
    taskQueue: 'parcels',
    waitForCompletion: true,
    timeoutSeconds: 60,
    workflowOptions: { retryPolicy },
  };
  expect(await adapter.executeFlow('parcel.flow', { parcel: 'flaky' }, options)).toEqual({ state: 'sent' });
  expect(attempts.get('flaky')).toBe(2);
});

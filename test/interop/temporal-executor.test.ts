import { fileURLToPath } from 'node:url';
import { Client } from '@temporalio/client';
import { bundleWorkflowCode, Runtime, Worker, type WorkflowBundle } from '@temporalio/worker';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { defineStep } from 'taskreel/flows';
import {
  createTemporalAdapter,
  sendUpdate,
  TemporalTaskExecutor,
  type TemporalExecutorConfig,
} from 'taskreel/temporal';
import type { ExecutorUpdate } from 'taskreel/executors';
import { executorContract, executorTask, textOf, whenOutput } from '../contracts/executor-contract.js';
import { freePort } from '../support/free-port.js';
import { startStack } from '../support/stack.js';
import { startTemporal, type Temporal } from './temporal/server.js';

let temporal: Temporal;
let workflowBundle: WorkflowBundle;
let stopWorker: () => Promise<void>;
const executors: TemporalTaskExecutor[] = [];
const workflowsPath = fileURLToPath(new URL('temporal/workflows.mjs', import.meta.url));
const activities = { send: (updates: ExecutorUpdate[]) => Promise.all(updates.map((update) => sendUpdate(update))) };

async function startWorker(taskQueue: string, dataConverter = {}) {
  const worker = await Worker.create({
    connection: temporal.connection,
    taskQueue,
    workflowBundle,
    activities,
    dataConverter,
  });
  const stopped = worker.run();
  return () => (worker.shutdown(), stopped);
}

beforeAll(async () => {
  temporal = await startTemporal();
  workflowBundle = await bundleWorkflowCode({ workflowsPath, logger: Runtime.instance().logger });
  stopWorker = await startWorker('own');
});

afterAll(async () => {
  await Promise.all(executors.map((executor) => executor.close()));
  await stopWorker?.();
  await temporal?.stop();
});

function executorOf(workflow: string, config: Partial<TemporalExecutorConfig> = {}) {
  const address = config.client ? undefined : temporal.address;
  const executor = new TemporalTaskExecutor({ address, taskQueue: 'own', workflow, ...config });
  executors.push(executor);
  return executor;
}

const handleOf = (taskId: string) => temporal.client.workflow.getHandle(`taskreel-${taskId}`);

executorContract('TemporalTaskExecutor', () => ({
  executor: executorOf('script'),
  stopped: (taskId) => expect(handleOf(taskId).result()).rejects.toThrow('cancelled'),
}));

it('gives the workflow the task in the default shape, or as a mapper makes it', async () => {
  const options = { input: { q: 1 }, task: { id: 't1', ownerId: 'ann', metadata: { plan: 'pro' } } };
  const plain = executorTask({ executor: executorOf('echo') }, options);
  await plain.run();
  expect(plain.events.at(-1)!.payload).toEqual({
    result: { task_id: 't1', task_type: 'local', input_payload: { q: 1 }, metadata: { plan: 'pro' }, owner_id: 'ann' },
  });
  const executor = executorOf('echo', { workflowIdPrefix: 'shop/', inputMapper: (task) => [task.ownerId] });
  expect(await executorTask({ executor }, options).run()).toMatchObject({ resultJson: '["ann"]' });
  expect(await temporal.client.workflow.getHandle('shop/t1').result()).toEqual(['ann']);
});

it('starts one workflow for a task, however often and however late it is submitted', async () => {
  const submit = (input: string) =>
    executorTask({ executor: executorOf('echo', { inputMapper: () => input }) }, { task: { id: 'once' } }).run();
  const together = await Promise.all([submit('a'), submit('b')]);
  expect([together[1], await submit('c')]).toEqual([together[0], together[0]]);
});

it('keeps the order of many updates that nothing awaited', async () => {
  const task = executorTask({ executor: executorOf('burst') });
  await task.run();
  expect(textOf(task)).toBe(Array.from({ length: 600 }, (_, index) => `${index} `).join(''));
});

it('follows a workflow that continues as new, also when it attaches late', async () => {
  const executor = executorOf('chain');
  for (const when of ['live', 'late']) {
    const task = executorTask({ executor }, { task: { id: 'chain' } });
    expect(await task.run()).toMatchObject({ resultJson: '3' });
    expect(textOf(task), when).toBe('1 2 3 ');
  }
});

it('cancels by signal if told to', async () => {
  const task = executorTask({ executor: executorOf('untilSignalled', { cancellationMode: 'signal' }) });
  const ending = task.run();
  await whenOutput(task);
  task.cancel('Changed my mind');
  expect(await ending).toMatchObject({ kind: 'cancelled' });
  expect(await handleOf(task.id).result()).toEqual({ reason: expect.stringContaining('Changed my mind') });
});

it("names a workflow and signals it as TaskBridge does, with compatibility 'taskbridge'", async () => {
  const config = { compatibility: 'taskbridge', cancellationMode: 'signal' } as const;
  for (const [workflowIdPrefix, start] of [
    [undefined, 'taskbridge:'],
    ['shop', 'shop:'],
  ]) {
    const task = executorTask({ executor: executorOf('untilRequestCancel', { ...config, workflowIdPrefix }) });
    const ending = task.run();
    const handle = temporal.client.workflow.getHandle(start + task.id);
    await vi.waitFor(() => handle.describe(), { timeout: 10_000 });
    task.cancel('Changed my mind');
    expect(await ending).toMatchObject({ kind: 'cancelled' });
    expect(await handle.result()).toEqual([]);
  }
});

it("limits a whole workflow to startTimeoutSeconds only with compatibility 'taskbridge'", async () => {
  const limited = executorOf('untilRequestCancel', { compatibility: 'taskbridge', startTimeoutSeconds: 1 });
  expect(await executorTask({ executor: limited }).run()).toMatchObject({ kind: 'failed', code: 'TIMEOUT' });

  const free = executorTask({ executor: executorOf('echo', { startTimeoutSeconds: 9 }) });
  await free.run();
  const { raw } = await handleOf(free.id).describe();
  expect(Number(raw.executionConfig?.workflowExecutionTimeout?.seconds ?? 0)).toBe(0);
});

it('cancels the task when an operator terminates its workflow', async () => {
  const task = executorTask({ executor: executorOf('untilSignalled') });
  const ending = task.run();
  await whenOutput(task);
  await handleOf(task.id).terminate('Stuck');
  expect(await ending).toEqual({ kind: 'cancelled', reason: 'Stuck' });
});

it("reads updates through the client's codec", async () => {
  const flip = async (payloads: any[]) =>
    payloads.map((payload) => ({ ...payload, data: payload.data?.map((byte: number) => ~byte) }));
  const dataConverter = { payloadCodecs: [{ encode: flip, decode: flip }] };
  onTestFinished(await startWorker('coded', dataConverter));
  const client = new Client({ connection: temporal.connection, dataConverter });
  const updates = ['a', 'b'].map((text) => ({ kind: 'output', text }));
  const task = executorTask({ executor: executorOf('script', { client, taskQueue: 'coded' }) }, { input: { updates } });
  await task.run();
  expect(textOf(task)).toBe('ab');
});

it('fails at once on an unknown namespace, and says why it is unhealthy', async () => {
  const executor = executorOf('echo', { namespace: 'nowhere' });
  const named = expect.stringContaining('nowhere');
  expect(await executorTask({ executor }).run()).toMatchObject({
    code: 'EXECUTOR_REJECTED',
    error: { message: named },
  });
  expect(await executor.checkHealth()).toEqual({ healthy: false, detail: named });
});

it('gives up on a server that is not there after the start time-out', async () => {
  const executor = executorOf('echo', { address: `127.0.0.1:${await freePort()}`, startTimeoutSeconds: 0.2 });
  expect(await executor.checkHealth()).toMatchObject({ healthy: false });
  expect(await executorTask({ executor, maxAttempts: 1 }).run()).toMatchObject({
    code: 'EXECUTOR_UNAVAILABLE',
    retryable: true,
  });
});

it('refuses options that it does not know', () => {
  expect(() => executorOf('echo', { cancellationMode: 'kill' as 'cancel' })).toThrow('cancellationMode');
  expect(() => executorOf('echo', { client: temporal.client, namespace: 'other' })).toThrow('"namespace" differs');
});

it("lets a workflow of the user's call a registered step as an activity", async () => {
  const adapter = createTemporalAdapter(temporal.connection, 'steps');
  const inputSchema = { type: 'string' };
  adapter.registerStepAsActivity(
    defineStep({ id: 'text.case.raise', version: '1.0.0', inputSchema, execute: (text: string) => text.toUpperCase() }),
  );
  await adapter.startWorker();
  onTestFinished(() => adapter.stopWorker());
  const call = (input: unknown) =>
    executorTask({
      executor: executorOf('callStep', { inputMapper: () => ({ taskQueue: 'steps', id: 'text.case.raise', input }) }),
    }).run();
  expect(await call('a')).toMatchObject({ resultJson: '"A"' });
  expect(await call(1)).toMatchObject({ kind: 'failed', code: 'VALIDATION' });
});

it('delivers once the updates and the outcome that came while our worker was dead', async () => {
  const tasks = new URL('temporal/tasks.mjs', import.meta.url);
  const stack = await startStack({ tasks, env: { TEMPORAL_ADDRESS: temporal.address }, settings: { leaseMs: 2000 } });
  onTestFinished(stack.stop);
  const taskId = await stack.create('interrupted');
  await stack.events(taskId, 'TASK_OUTPUT');
  await stack.workers[0]!.kill();
  await handleOf(taskId).signal('resume');
  const runId = await handleOf(taskId).result();
  await stack.addWorker();
  expect(await stack.events(taskId)).toMatchObject([
    { type: 'TASK_STARTED' },
    { payload: { text: 'before ' } },
    { payload: { text: 'meanwhile' } },
    { payload: { result: runId } },
  ]);
});

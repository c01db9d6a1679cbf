import { defineFlow, defineStep, executeStep, StepContextImpl } from 'taskreel/flows';
import { expect, it } from 'vitest';
import { startExecution } from '../../libs/durable/operations/execution.js';
import { MemoryTask } from '../../libs/testing/memory-task.js';
import { gate } from '../support/memory-run.js';

const version = '1.0.0';
const step = (id: string, execute) => defineStep({ id, version, execute });
const read = step('state.readAll', (_, context) => context.getStateObject());

function taskOf(definition: object, options = {}) {
  const flow = defineFlow({ id: 'order.flow', version, ...definition } as any);
  return new MemoryTask((host) => startExecution(flow, host), options);
}

async function resultOf(task: MemoryTask) {
  await task.run();
  return (task.events.at(-1).payload as any).result;
}

const set = (id: string, updates: object) => step(id, (_, context) => context.updateState(updates));

it("keeps a step's state to itself unless the flow shares it", async () => {
  expect(await resultOf(taskOf({ steps: [set('order.process', { n: 5 }), read] }))).toEqual({});
});

it('hands shared state on after a death at any commit', async () => {
  const add = step('count.add', async (_, context) => context.setState('m', (await context.getState('n')) + 1));
  let deaths = 0;
  for (let died = true; died; deaths++) {
    const crashAfter = (_, index) => index === deaths + 1;
    const task = taskOf({ shareState: true, steps: [set('order.process', { n: 5 }), add, read] }, { crashAfter });
    expect(await resultOf(task)).toEqual({ n: 5, m: 6 });
    died = task.claims.some(({ outcome }) => outcome?.kind === 'stopped');
  }
  expect(deaths).toBeGreaterThan(3);
});

it('shares nothing of a step that failed', async () => {
  const broken = step('order.break', async (_, context) => {
    await context.setState('half', true);
    throw new Error('no');
  });
  const steps = [{ step: broken, recoveryStrategy: 'skip-failed-step' }, read];
  expect(await resultOf(taskOf({ shareState: true, steps }))).toEqual({});
});

it("keeps what a step shared while a signal's handler was running", async () => {
  const [began, shared] = [gate(), gate()];
  const handler = async (_, context) => {
    began.open();
    await shared.opened;
    await context.setState('noted', true);
  };
  const slow = step('order.process', async (_, context) => {
    task.signal('note');
    await began.opened;
    await context.setState('n', 5);
  });
  const task = taskOf({ shareState: true, signals: [{ id: 'note', handler }], steps: [slow, read] });
  task.log.watch(({ entries }) => {
    if (entries.some((entry) => entry.kind === 'finish' && entry.value?.includes('"n"'))) setImmediate(shared.open);
  });
  expect(await resultOf(task)).toEqual({ n: 5, noted: true });
});

it("fails the step that would take the flow's state past its limit", async () => {
  const large = 'x'.repeat(250_000);
  const task = taskOf({ shareState: true, steps: [set('fill.a', { a: large }), set('fill.b', { b: large })] });
  expect(await task.run()).toMatchObject({ kind: 'failed', error: { message: expect.stringContaining('512 KiB') } });
});

it('makes a context of its own with StepContextImpl', async () => {
  const info = { stepId: 'demo.step', flowId: 'demo.flow', executionId: 'run-1', attemptNumber: 2 };
  const context = new StepContextImpl(info);
  expect(context).toBeInstanceOf(StepContextImpl);
  expect([context.info, context.executionMetadata.status]).toEqual([info, 'pending']);
  await context.setState('n', 1);
  const saved = await context.createCheckpoint();
  await context.setState('n', 2);
  await context.restoreFromCheckpoint(saved);
  expect(await executeStep(step('data.reading.withRecovery', read.execute), {}, { context })).toEqual({ n: 1 });
  expect(context.executionMetadata.status).toBe('completed');
});

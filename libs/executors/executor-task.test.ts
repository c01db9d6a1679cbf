import { once } from 'node:events';
import { expect, it, vi } from 'vitest';
import { z } from 'zod';
import { executorTask, textOf, typesOf, whenOutput } from '../../test/contracts/executor-contract.js';
import { planRetry } from '../core/retry/plan.js';
import { defineExecutorTask, type TaskExecutor } from './index.js';
import { parseUpdate } from './update.js';

function resumable(submit: TaskExecutor['submit']) {
  const requestCancellation = vi.fn<TaskExecutor['requestCancellation']>(async () => undefined);
  return { resumable: true, submit, requestCancellation, checkHealth: async () => ({ healthy: true }) };
}

const hanging = () =>
  resumable(async function* (_, { offset, signal }) {
    if (offset === 0) yield { kind: 'output', text: 'a' };
    await once(signal, 'abort');
  });

it('keeps attaching to resumable work for as long as it advances between faults', async () => {
  const executor = resumable(async function* (_, { offset }) {
    yield offset < 5 ? { kind: 'output', text: String(offset) } : { kind: 'completed' };
    throw new Error('The link broke.');
  });
  const task = executorTask({ executor, maxAttempts: 2 });
  expect(await task.run()).toMatchObject({ kind: 'completed' });
  expect(textOf(task)).toBe('01234');
  expect(typesOf(task)).not.toContain('TASK_OUTPUT_RESET');
  expect(executor.requestCancellation).not.toHaveBeenCalled();
});

it('submits the work again in a retry, when the executor reported a failure', async () => {
  const failed = executorTask({
    executor: resumable(async function* () {
      yield { kind: 'failed', message: 'No GPU.' };
    }),
  });
  await failed.run();
  const retry = executorTask({
    executor: resumable(async function* () {
      yield { kind: 'completed' };
    }),
  });
  retry.log.commit(planRetry(failed.log.entries, { taskId: retry.id }).checkpoints, []);
  expect(await retry.run()).toMatchObject({ kind: 'completed' });
});

it('gives up after too many faults in a row, and calls the work off', async () => {
  const submit = vi.fn(() => {
    throw new Error('The link broke.');
  });
  const executor = resumable(submit);
  const ending = await executorTask({ executor, maxAttempts: 3 }).run();
  expect(ending).toMatchObject({
    code: 'EXECUTOR_UNAVAILABLE',
    retryable: true,
    error: { message: 'The link broke.' },
  });
  expect(submit).toHaveBeenCalledTimes(3);
  expect(executor.requestCancellation).toHaveBeenCalledOnce();
});

it('neither cancels nor gives up on resumable work because workers die', async () => {
  const executor = resumable(async function* (_, { attempt, signal }) {
    if (attempt === 5) yield { kind: 'completed' };
    setImmediate(() => task.crash());
    await once(signal, 'abort');
  });
  const task = executorTask({ executor, maxAttempts: 1 }, { host: { blamedForCrash: true } });
  expect(await task.run()).toMatchObject({ kind: 'completed' });
  expect(executor.requestCancellation).not.toHaveBeenCalled();
});

it('passes on a cancellation that arrived while no worker had the task', async () => {
  const executor = hanging();
  const task = executorTask({ executor });
  const ending = task.run();
  await whenOutput(task);
  task.crash();
  task.cancel('Not needed');
  expect(await ending).toMatchObject({ kind: 'cancelled' });
  expect(executor.requestCancellation).toHaveBeenCalledExactlyOnceWith(
    expect.objectContaining({ id: task.id }),
    'Not needed',
  );
});

it('repeats a cancellation that the executor did not take', async () => {
  const executor = hanging();
  executor.requestCancellation.mockRejectedValueOnce(new Error('The link broke.'));
  const task = executorTask({ executor });
  const ending = task.run();
  await whenOutput(task);
  task.cancel();
  expect(await ending).toMatchObject({ kind: 'cancelled' });
  expect(executor.requestCancellation).toHaveBeenCalledTimes(2);
});

it('fails rather than skip an update that passes a limit', async () => {
  const executor = resumable(async function* (_, { offset }) {
    if (offset === 0) yield { kind: 'output', data: ['x'.repeat(2000)] };
    yield { kind: 'completed' };
  });
  for (let fatal = 0; fatal < 4; fatal++) {
    const task = executorTask(
      { executor },
      { limits: { maxWriteBytes: 1024 }, crashAfter: (_, index) => index === fatal },
    );
    expect(await task.run()).toMatchObject({ retryable: false, error: { message: expect.stringContaining('1 KiB') } });
  }
});

it('submits the input as its schema parsed it', async () => {
  const executor = resumable(async function* ({ input }) {
    yield { kind: 'completed', result: input };
  });
  const task = executorTask({ executor, input: z.object({ tone: z.string().default('dry') }) }, { input: {} });
  expect(await task.run()).toEqual({ kind: 'completed', resultJson: '{"tone":"dry"}' });
});

it('refuses a definition without an executor', () => {
  expect(() => defineExecutorTask({ type: 'a' } as never)).toThrow('Task "a": executor.submit is undefined');
});

it('reads null as absent, as other languages write it', () => {
  expect(parseUpdate({ kind: 'output', name: null, text: 'a', data: null })).toEqual({
    kind: 'output',
    text: 'a',
    data: null,
  });
  expect(parseUpdate({ kind: 'failed', message: 'm', code: null })).toEqual({ kind: 'failed', message: 'm' });
});

it.each([
  [[], 'must be an object with a "kind"'],
  [{ kind: 'Progress' }, 'Unknown update kind "Progress"'],
  [{ kind: 'progress', progress: 101 }, 'Invalid "progress" update: progress'],
  [{ kind: 'output' }, 'either "text" or "data"'],
  [{ kind: 'output', text: 'a', data: 1 }, 'either "text" or "data"'],
])('refuses the update %j with its fault named', (update, message) => {
  expect(() => parseUpdate(update)).toThrow(message);
});

import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { forever, gate, launch, starter } from '../../../test/support/memory-run.js';
import { MemoryTask } from '../../testing/memory-task.js';
import { startExecution } from './execution.js';
import type { Execution } from '../replay/host.js';
import { CallbackError, defineTask, StepError, TaskCancelledError, type DurableContext } from '../index.js';

describe('a cancellation', () => {
  it('aborts a step, keeps its text, and is followed by no retry or late result', async () => {
    const late = gate<string>();
    const signals: AbortSignal[] = [];
    const run = launch(async (_, ctx) =>
      ctx.step('reply', async ({ signal, write }) => {
        signals.push(signal);
        await write('so far');
        return late.opened;
      }),
    );
    await run.started('reply');
    run.task.cancel('stop');
    expect(await run.ending).toEqual({ kind: 'cancelled', reason: 'stop' });
    late.open('late');
    await sleep(0);
    expect(signals.map(({ reason }) => reason)).toEqual([expect.any(TaskCancelledError)]);
    expect(run.text()).toEqual({ reply: 'so far' });
    expect(run.task.log.entries.filter(({ kind }) => kind === 'finish')).toMatchObject([{ status: 'CANCELLED' }]);
  });

  it('lets every level clean up once, and starts no more items, wherever the worker dies', async () => {
    for (let crashAt = 0; crashAt < 8; crashAt++) {
      const cleaned: string[] = [];
      const run = launch(
        async (_, ctx) => {
          const item = async (inner: DurableContext, name: string) => {
            try {
              await inner.waitForSignal(name);
            } finally {
              await inner.step(() => cleaned.push(name));
            }
          };
          try {
            await ctx.map(['a', 'b', 'c'], item, { maxConcurrency: 2, completionConfig: { toleratedFailureCount: 9 } });
          } catch (error) {
            await ctx.step(({ signal }) =>
              cleaned.push(`${(error as Error).name} ${ctx.signal.aborted} ${signal.aborted}`),
            );
          }
          return 'a result that comes too late';
        },
        { crashAfter: (_, index) => index === crashAt },
      );
      await run.started('b');
      run.task.cancel();
      expect(await run.ending).toMatchObject({ kind: 'cancelled' });
      expect(cleaned).toEqual(['a', 'b', 'TaskCancelledError true false']);
    }
  });

  it('ends the task when clean-up outlasts its grace', async () => {
    const run = launch(async (_, ctx) => ctx.waitForSignal('go').finally(() => ctx.step(forever)), {
      host: { cancelGraceMs: 20 },
    });
    await run.started('go');
    run.task.log.appendInput({ type: 'cancel', id: 'timeout', reason: 'Too slow.', timedOut: true });
    expect(await run.ending).toMatchObject({ kind: 'failed', code: 'TASK_TIMEOUT', error: { message: 'Too slow.' } });
  });

  it('can come from the task itself, at any depth', async () => {
    const giveUp = async (inner: DurableContext) => inner.step(() => Promise.reject(new TaskCancelledError('no need')));
    const run = launch(async (_, ctx) => ctx.parallel([(inner) => inner.waitForSignal('never'), giveUp]));
    expect(await run.ending).toEqual({ kind: 'cancelled', reason: 'no need' });
  });

  it('that comes before the first claim keeps the first step from running', async () => {
    const work = vi.fn();
    const run = launch(async (_, ctx) => ctx.step(work));
    run.task.cancel();
    expect(await run.ending).toMatchObject({ kind: 'cancelled' });
    expect(work).not.toHaveBeenCalled();
  });
});

describe('a claim', () => {
  const outcomes = (task: MemoryTask) => task.claims.map(({ outcome }) => outcome?.kind);

  it('is kept through a short wait, and while the handler awaits something other than an operation', async () => {
    const run = launch(
      async (_, ctx) => {
        void ctx.wait({ days: 1 });
        await sleep(20);
        await ctx.wait({ milliseconds: 5 });
      },
      { skipTime: false },
    );
    await run.result();
    expect(outcomes(run.task)).toEqual(['completed']);
  });

  it('that is drained finishes its running step and leaves the next to another worker', async () => {
    let execution: Execution;
    const ran: number[] = [];
    const start = starter(async (_, ctx) => {
      void ctx.waitForSignal('never').then(() => undefined);
      await ctx.step(async () => (execution.drain(), await sleep(5), ran.push(task.claims.length)));
      await ctx.step(() => ran.push(task.claims.length));
    });
    const task = new MemoryTask(
      (host) => (execution = start({ ...host, aroundAttempt: (_, run) => sleep(0).then(run) })),
    );
    await task.run();
    expect(outcomes(task)).toEqual(['stopped', 'completed']);
    expect(ran).toEqual([1, 2]);
  });

  it('parses the input with the schema, and names the field that is wrong', async () => {
    const input = z.object({ name: z.string(), times: z.number().default(2) });
    const greet = defineTask({ type: 'greet', input, run: async ({ name, times }) => name.repeat(times) });
    const run = (value: unknown) => new MemoryTask((host) => startExecution(greet, host), { input: value }).run();
    expect(await run({ name: 'a' })).toEqual({ kind: 'completed', resultJson: '"aa"' });
    expect(await run({ name: 1 })).toMatchObject({
      code: 'INVALID_INPUT',
      error: { message: expect.stringMatching(/name: /) },
    });
  });

  const unreadable = {
    get message() {
      throw new Error('trap');
    },
  };

  it.each([
    ['text', 'text'],
    [undefined, 'undefined'],
    [{ status: 500 }, 'A value that is not an Error was thrown.'],
    [Symbol('odd'), 'Symbol(odd)'],
    [new Error('x'.repeat(100_000)), `${'x'.repeat(16_384)}…`],
    [unreadable, 'A value that cannot be read was thrown.'],
  ])('records whatever the handler throws (%#)', async (thrown, message) => {
    const run = launch(() => Promise.reject(thrown));
    expect(await run.ending).toMatchObject({ kind: 'failed', code: 'TASK_ERROR', error: { message } });
  });

  it('can be told from a stray exception or rejection of its code', async () => {
    const script = `
      import { startExecution } from './dist/libs/durable/operations/execution.js';
      import { currentExecution } from './dist/libs/durable/replay/frame.js';
      import { MemoryTask } from './dist/libs/testing/memory-task.js';
      for (const event of ['uncaughtException', 'unhandledRejection']) process.on(event, (error) => currentExecution().fail(error));
      const strays = [() => void Promise.reject(new Error('rejected')), () => void setTimeout(() => { throw new Error('thrown'); })];
      const tasks = strays.map((stray) => new MemoryTask((host) =>
        startExecution({ run: (_, ctx) => ctx.step(() => new Promise(stray)) }, host)).run());
      console.log((await Promise.all(tasks)).map(({ code, error }) => code + ' ' + error.message).join());`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
    expect(stdout.trim()).toBe('UNCAUGHT_EXCEPTION rejected,UNCAUGHT_EXCEPTION thrown');
  });
});

describe('misuse', () => {
  it.each<[string, (ctx: any) => unknown, RegExp]>([
    [
      'INVALID_USAGE',
      (ctx) => ctx.step('outer', () => sleep(0).then(() => ctx.wait({ seconds: 1 }))).catch(() => 0),
      /ctx.wait was called inside step "outer"/,
    ],
    ['INVALID_USAGE', (ctx) => ctx.map([1], () => ctx.step(() => 1)), /ctx.step .* "map-item-0" on another context/],
    ['LIMIT_EXCEEDED', (ctx) => ctx.map([1, 2, 3, 4, 5], async () => 1), /limit of 5 operations/],
    [
      'LIMIT_EXCEEDED',
      (ctx) => ctx.step(() => Promise.reject(new Error()), { retryStrategy: () => ({ shouldRetry: true }) }),
      /limit of 5 operations/,
    ],
    ['SERIALIZATION_ERROR', async () => 1n, /The task returned a value that cannot be serialised/],
    ['TASK_ERROR', (ctx) => ctx.wait(5), /is 5, but must be a duration/],
    ['TASK_ERROR', (ctx) => ctx.wait('nap', { second: 5 }), /wait "nap" is \{ second: 5 \}, but the units are/],
    ['TASK_ERROR', (ctx) => ctx.wait({ seconds: NaN }), /seconds must be 0 or more/],
    ['TASK_ERROR', (ctx) => ctx.wait({ days: Infinity }), /100 years/],
    ['TASK_ERROR', (ctx) => ctx.step('a', Promise.resolve()), /step "a" is Promise.*must be a function/s],
    ['TASK_ERROR', (ctx) => ctx.step(() => 1, { semantics: 'once' }), /one of AT_MOST_ONCE_PER_RETRY/],
    ['TASK_ERROR', (ctx) => ctx.step(() => 1, { timeout: { seconds: 0 } }), /is zero/],
    ['TASK_ERROR', (ctx) => ctx.step('x'.repeat(256), () => 1), /1 to 255 characters/],
    ['TASK_ERROR', (ctx) => ctx.map([], forever, { maxConcurrency: 0 }), /maxConcurrency is 0/],
    ['TASK_ERROR', (ctx) => ctx.suspend({ reasonCode: 'a', allowedActions: [] }), /at least one action/],
    ['TASK_ERROR', (ctx) => ctx.suspend({ reasonCode: 'a', actions: ['b'] }), /no option "actions"/],
    ['TASK_ERROR', (ctx) => ctx.progress(101), /from 0 to 100/],
    ['TASK_ERROR', (ctx) => ctx.message('a', 'warn'), /one of info, warning, debug/],
  ])('fails with %s and is named (%#)', async (code, misuse, message) => {
    const run = launch(async (_, ctx) => misuse(ctx), { limits: { maxOperations: 5 } });
    expect(await run.ending).toMatchObject({ code, error: { message: expect.stringMatching(message) } });
  });
});

it('has errors that another copy of the package recognises', async () => {
  vi.resetModules();
  const copy = await import('../index.js');
  expect(copy.StepError).not.toBe(StepError);
  expect(new copy.StepError()).toBeInstanceOf(StepError);
  expect(new copy.CallbackTimeoutError()).toBeInstanceOf(CallbackError);
  expect(new copy.StepError()).not.toBeInstanceOf(CallbackError);
  expect(new (class StepError extends Error {})()).not.toBeInstanceOf(StepError);
});

import { defineTask, withDurableExecution, type DurableContext } from 'taskreel';
import { LocalDurableTestRunner, OperationStatus, type LocalDurableTestRunnerSetupParameters } from 'taskreel/testing';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { z } from 'zod';

const runnerOf = (
  run: (input: any, ctx: DurableContext) => Promise<any>,
  settings?: LocalDurableTestRunnerSetupParameters,
) => new LocalDurableTestRunner({ handlerFunction: withDurableExecution(run), skipTime: true, ...settings });
const never = () => new Promise<never>(() => {});
const question = { reasonCode: 'why', allowedActions: ['yes'] };

afterEach(() => LocalDurableTestRunner.teardownTestEnvironment());

describe('a run', () => {
  it('finds operations by name, index and id, at any depth', async () => {
    const runner = runnerOf((_, ctx) =>
      ctx.map('all', [5, 6], (c, n) => c.step('item', () => n), { maxConcurrency: 1 }),
    );
    const second = runner.getOperationByNameAndIndex('item', 1);
    expect(second.getStatus()).toBeUndefined();
    const execution = await runner.run();
    expect(second.getStepDetails()).toMatchObject({ result: 6, attempt: 1 });
    expect(runner.getOperationByIndex(-1).getId()).toBe(second.getId());
    expect(runner.getOperationById(second.getParentId()!).getName()).toBe('map-item-1');
    expect(runner.getOperation('all').getChildOperations()).toHaveLength(2);
    expect(second.getEvents()!.map((event) => event.EventType)).toEqual(['StepStarted', 'StepSucceeded']);
    expect(execution.getOperations({ status: OperationStatus.SUCCEEDED })).toHaveLength(5);
    expect(execution.getOperations({ status: OperationStatus.FAILED })).toEqual([]);
    expect(() => second.getWaitDetails()).toThrow('"item" number 1 is a STEP, not a WAIT');
  });

  it("gives the task's error in place of a result, and to a test that waits for an operation never reached", async () => {
    const runner = runnerOf((_, ctx) => ctx.step('first', () => 1).then(() => Promise.reject(new RangeError('boom'))));
    const waiting = runner.getOperation('second').waitForData().catch(String);
    const execution = await runner.run();
    expect(() => execution.getResult()).toThrow('boom');
    expect(await waiting).toMatch(/"second" was STARTED.*boom.*first/);
    expect(execution.getInvocations()).toMatchObject([{ error: { errorType: 'RangeError' } }]);
  });

  it('starts afresh each time, and keeps what is registered', async () => {
    const runner = runnerOf((input, ctx) => ctx.invoke('call', 'echo', input)).registerFunction(
      'echo',
      (input) => input,
    );
    const first = await runner.run({ payload: 1 });
    await runner.run({ payload: 2 });
    expect(runner.getOperation('call').getChainedInvokeDetails()!.result).toBe(2);
    runner.reset();
    expect(runner.getOperation('call').getStatus()).toBeUndefined();
    expect([first.getOperations().length, (await runner.run({ payload: 3 })).getResult()]).toEqual([1, 3]);
  });

  it("gives a task its definition's type, its owner, metadata and attachments, and checks its input", async () => {
    const handlerFunction = defineTask({
      type: 'read',
      input: z.object({ n: z.number() }),
      run: async (_, { task }) => [
        task.type,
        task.ownerId,
        task.metadata,
        await new Response(task.attachments[0]!.stream()).text(),
      ],
    });
    const runner = new LocalDurableTestRunner({ handlerFunction });
    const request = { ownerId: 'ada', metadata: { a: 1 }, attachments: [{ name: 'a.txt', content: 'żółć' }] };
    expect((await runner.run({ payload: { n: 1 }, ...request })).getResult()).toEqual([
      'read',
      'ada',
      { a: 1 },
      'żółć',
    ]);
    expect((await runner.run({ payload: { n: 'one' } })).getError().errorMessage).toContain('n: ');
  });

  it('shows the events of a failed attempt, and leaves its text out of the output', async () => {
    const execution = await runnerOf((_, ctx) =>
      ctx.step('say', async (step) => {
        await step.write(`attempt ${step.attempt}`);
        if (step.attempt === 1) throw new Error('again');
      }),
    ).run();
    const types = execution.getEvents().map((event) => event.type.slice(5));
    expect(types).toEqual(['STARTED', 'OUTPUT', 'OUTPUT_RESET', 'OUTPUT', 'COMPLETED']);
    expect([execution.getOutputText(), execution.getOutputText('other')]).toEqual(['attempt 2', '']);
  });

  it('prints the columns that are asked for', async () => {
    const table = vi.spyOn(console, 'table').mockImplementation(() => {});
    const execution = await runnerOf((_, ctx) => ctx.step('s', () => 1)).run();
    execution.print({ startTime: false, endTime: false, duration: false });
    expect(table).toHaveBeenCalledWith([
      { parentId: '-', name: 's', type: 'STEP', subType: 'Step', status: 'SUCCEEDED' },
    ]);
    table.mockRestore();
  });

  it('names a mistake in its use', async () => {
    const runner = runnerOf((_, ctx) => ctx.invoke('missing', {}));
    expect(() => new LocalDurableTestRunner({} as any)).toThrow('what defineTask or withDurableExecution returns');
    expect(() => runner.sendSignal('go')).toThrow('before run()');
    await expect(runner.run({ input: 1 } as any)).rejects.toThrow('no option "input"');
    expect((await runner.run()).getError().errorMessage).toContain('"missing" is registered');
    expect(() => runner.cancel()).toThrow('has ended as FAILED');
  });
});

describe('time', () => {
  it('gives the exact length of a wait, however slow the machine', async () => {
    let now = Date.now();
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now++);
    const runner = runnerOf((_, ctx) => ctx.wait('w', { seconds: 90 }));
    await runner.run().finally(() => clock.mockRestore());
    expect(runner.getOperation('w').getWaitDetails()!.waitSeconds).toBe(90);
  });

  it("skips under the test framework's fake timers too", async () => {
    vi.useFakeTimers();
    const running = runnerOf((_, ctx) => ctx.wait({ days: 1 }).then(() => ctx.step(() => 'woke'))).run();
    expect((await running.finally(() => vi.useRealTimers())).getResult()).toBe('woke');
  });

  it('takes its default from the environment, and ends waits in the order in which they are due', async () => {
    await LocalDurableTestRunner.setupTestEnvironment({ skipTime: true });
    const handlerFunction = withDurableExecution((_, ctx) =>
      Promise.race([9, 2, 5].map((days) => ctx.wait({ days }).then(() => days))),
    );
    expect((await new LocalDurableTestRunner({ handlerFunction }).run()).getResult()).toBe(2);
  });

  it('lets a child task beat a deadline, and a deadline beat a step that never ends', async () => {
    const runner = runnerOf(async (_, ctx) => {
      const deadline = () => ctx.wait({ days: 1 }).then(() => 'deadline');
      return [
        await Promise.race([deadline(), ctx.invoke('child', {})]),
        await Promise.race([deadline(), ctx.step(never)]),
      ];
    });
    runner.registerTask(defineTask({ type: 'child', run: (_, ctx) => ctx.wait({ hours: 1 }).then(() => 'child') }));
    expect((await runner.run()).getResult()).toEqual(['child', 'deadline']);
  });

  it('passes a time-out only when the test advances it, and a heartbeat puts it off', async () => {
    const runner = runnerOf((_, ctx) => ctx.waitForCallback('job', async () => {}, { heartbeatTimeout: { hours: 1 } }));
    const running = runner.run();
    const job = await runner.getOperation('job').waitForData('SUBMITTED');
    for (let beat = 0; beat < 3; beat++) {
      runner.advanceTime({ minutes: 40 });
      await job.sendCallbackHeartbeat();
    }
    runner.advanceTime({ hours: 1 });
    expect((await running).getError().errorType).toBe('CallbackTimeoutError');
  });

  it('ends a task at its own time-out', async () => {
    const handlerFunction = defineTask({ type: 't', timeout: { hours: 1 }, run: (_, ctx) => ctx.wait({ days: 1 }) });
    expect((await new LocalDurableTestRunner({ handlerFunction, skipTime: true }).run()).getStatus()).toBe('TIMED_OUT');
  });

  it('is real without skipTime, until the run is torn down', async () => {
    const runner = runnerOf(
      (_, ctx) => ctx.wait('short', { milliseconds: 20 }).then(() => ctx.wait('long', { days: 1 })),
      { skipTime: false, checkpointDelay: 2 },
    );
    const running = runner.run();
    await runner.getOperation('long').waitForData();
    await LocalDurableTestRunner.teardownTestEnvironment();
    expect((await running).getStatus()).toBe('STOPPED');
  });
});

describe('the outside world', () => {
  it('is refused an answer that a gateway would refuse', async () => {
    const payloadSchema = z.object({ stars: z.number() });
    const runner = runnerOf(async (_, ctx) => [
      await ctx.suspend('q', { ...question, payloadSchema }),
      await ctx.waitForSignal('end'),
    ]);
    const running = runner.run();
    const asked = runner.getOperation('q');
    await expect(asked.sendAction({ actionType: 'no' })).rejects.toThrow('The question allows "yes"');
    await expect(asked.sendAction({ actionType: 'yes', payload: { stars: '5' } })).rejects.toThrow(
      'payload.stars: must be number',
    );
    await asked.sendAction({ actionType: 'yes', payload: { stars: 5 } });
    await expect(asked.sendAction({ actionType: 'yes', payload: { stars: 1 } })).rejects.toThrow('already answered');
    runner.sendSignal('end', 'bye');
    expect((await running).getResult()).toMatchObject([{ payload: { stars: 5 } }, 'bye']);
  });

  it('cancels a task, which may clean up', async () => {
    const runner = runnerOf((_, ctx) => ctx.suspend('q', question).finally(() => ctx.step('clean up', () => 'done')));
    const running = runner.run();
    await runner.getOperation('q').waitForData();
    runner.cancel('changed my mind');
    const execution = await running;
    expect(execution.getStatus()).toBe('STOPPED');
    expect(execution.getEvents().at(-1)!.payload).toEqual({ reason: 'changed my mind' });
    expect(runner.getOperation('clean up').getStatus()).toBe('SUCCEEDED');
  });
});

describe('replay after every checkpoint', () => {
  it('starts the handler again and again, but runs each attempt and sends each message once', async () => {
    const attempts: number[] = [];
    const runner = runnerOf(
      async (_, ctx) => {
        for (let round = 0; round < 3; round++) {
          ctx.message(`round ${round}`);
          await Promise.all(
            [1, 5].map((ms) =>
              ctx.step((step) => (attempts.push(step.attempt), new Promise((r) => setTimeout(r, ms)))),
            ),
          );
        }
      },
      { replayAfterEveryCheckpoint: true },
    );
    const execution = await runner.run();
    expect(execution.getInvocations().length).toBeGreaterThan(3);
    expect(attempts).toEqual([1, 1, 1, 1, 1, 1]);
    expect(execution.getEvents().filter((event) => event.type === 'TASK_MESSAGE')).toHaveLength(3);
  });

  it('rejects a handler that asks for other operations, and names both', async () => {
    let pass = 0;
    const runner = runnerOf((_, ctx) => ctx.step(`pass ${pass++}`, () => 1), { replayAfterEveryCheckpoint: true });
    await expect(runner.run()).rejects.toThrow(/not deterministic(?=.*pass 0)(?=.*pass 1)/);
  });
});

// Makes the calls that ZoopFlow's guides to steps and their context show, each both directly and inside a durable flow.
// Its guide to Temporal is in test/interop/temporal-zoopflow.test.ts.
import {
  createTestContext,
  defineFlow,
  defineStep,
  executeStep,
  registerService,
  registerStep,
  StepContextImpl,
  type StepContext,
} from 'taskreel/flows';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

beforeAll(() => LocalDurableTestRunner.setupTestEnvironment({ skipTime: true }));
afterAll(() => LocalDurableTestRunner.teardownTestEnvironment());

const version = '1.0.0';
const stepOf = (execute: (input: any, context: StepContext) => unknown, more = {}) =>
  defineStep({ id: 'guide.sample.run', version, execute, ...more });
const quickRetries = { maxAttempts: 3, backoffCoefficient: 1.5, initialIntervalSeconds: 0.01, maxIntervalSeconds: 10 };
const newest = (checkpoints: any[]) => checkpoints.toSorted((a, b) => b.createdAt.getTime() - a.createdAt.getTime())[0];

async function inFlow(step: any, input: unknown = {}): Promise<any> {
  const runner = new LocalDurableTestRunner({ handlerFunction: defineFlow({ id: 'guide', version, steps: [step] }) });
  return (await runner.run({ payload: input })).getResult();
}

const round = defineStep({
  id: 'price.amount.round',
  version,
  description: 'Rounds a price',
  inputSchema: {
    type: 'object',
    properties: { amount: { type: 'number' }, way: { type: 'string', enum: ['up', 'down'] } },
    required: ['amount', 'way'],
  },
  outputSchema: { type: 'object', properties: { rounded: { type: 'number' } }, required: ['rounded'] },
  async execute({ amount, way }: { amount: number; way: string }, context) {
    context.log('info', `Rounding ${way}`);
    return { rounded: way === 'up' ? Math.ceil(amount) : Math.floor(amount) };
  },
});

it("takes a test context, and refuses an input by the step's schema before the step can", async () => {
  const context = createTestContext();
  expect(await executeStep(round, { amount: 1.2, way: 'up' }, { context })).toEqual({ rounded: 2 });
  expect(context.logs).toMatchObject([{ level: 'info', message: 'Rounding up' }]);
  await expect(
    executeStep(round, { amount: 1.2, way: 'sideways' }, { context: createTestContext() }),
  ).rejects.toMatchObject({ errorType: 'VALIDATION' });
});

describe.each([
  ['directly', (step: any, input: unknown = {}): Promise<any> => executeStep(step, input)],
  ['in a flow', inFlow],
])('%s', (_where, run) => {
  it('runs a step with schemas, also by the id that it was registered under', async () => {
    registerStep(round);
    expect(await run(round, { amount: 1.2, way: 'up' })).toEqual({ rounded: 2 });
    expect(await run(round.id, { amount: 1.2, way: 'down' })).toEqual({ rounded: 1 });
  });

  it('runs a step with no schema, which calls a service', async () => {
    registerService('printer', { print: async (text: string) => ({ job: text.length }) });
    const print = stepOf(({ text }, context) => context.getService<any>('printer').print(text));
    expect(await run(print, { text: 'four' })).toEqual({ job: 4 });
  });

  it('runs steps from within a step', async () => {
    const both = stepOf(async ({ amount }, context) => [
      await context.executeStep(round, { amount, way: 'down' }),
      await context.executeStep(round, { amount, way: 'up' }),
    ]);
    expect(await run(both, { amount: 1.5 })).toEqual([{ rounded: 1 }, { rounded: 2 }]);
  });

  it('retries and times out as configured, and lets a step return nothing', async () => {
    const attempts: number[] = [];
    const failing = stepOf((_, { info }) => Promise.reject(new Error(`No ${attempts.push(info.attemptNumber)}`)), {
      retryConfig: quickRetries,
    });
    await expect(run(failing)).rejects.toThrow('No 3');
    expect(attempts).toEqual([1, 2, 3]);
    await expect(run(stepOf(() => new Promise(() => {}), { timeoutSeconds: 0.02 }))).rejects.toThrow(/time/i);
    expect((await run(stepOf(async () => {}, { timeoutSeconds: 600 }))) ?? null).toBeNull();
  });

  it('tells a step who it is and how far it has got', async () => {
    const introspect = stepOf((_, { info, stepMetadata, executionMetadata: { startedAt, ...progress } }) => ({
      info,
      stepMetadata,
      progress,
      started: startedAt instanceof Date,
    }));
    expect(await run({ ...introspect, displayName: 'Sample', description: 'Looks at itself' })).toMatchObject({
      info: { stepId: introspect.id, executionId: expect.any(String), attemptNumber: 1 },
      stepMetadata: { id: introspect.id, version, displayName: 'Sample', description: 'Looks at itself' },
      progress: { status: 'executing' },
      started: true,
    });
  });

  it('keeps state by key and in bulk, dates included', async () => {
    const keep = stepOf(async (_, context) => {
      await context.setState('seen', 1);
      const first = await context.getState('seen');
      await context.updateState({ seen: 2, at: new Date(7) });
      const { seen, at } = await context.getStateObject();
      return [first, seen, (at as Date).getTime(), typeof (await context.getState('other'))];
    });
    expect(await run(keep)).toEqual([1, 2, 7, 'undefined']);
  });

  it('goes back to a checkpoint whose id it kept in its state, and falls back to another way', async () => {
    const recover = stepOf(async (_, context) => {
      await context.setState('phase', 'clean');
      await context.setState('mark', await context.createCheckpoint({ why: 'risky', nested: { done: 50 } }));
      await context.setState('phase', 'dirty');
      const mark = await context.getState<string>('mark');
      await context.restoreFromCheckpoint(mark!);
      context.log('Went back', { mark });
      return context.getStateObject();
    });
    expect(await run(recover)).toEqual({ phase: 'clean' });
  });

  it('describes its checkpoints, and their times find the newest', async () => {
    const list = stepOf(async (_, context) => {
      const ids = [await context.createCheckpoint(), await context.createCheckpoint({ n: 2 })];
      const all = await context.getAllCheckpoints();
      const { createdAt, state } = (await context.getCheckpointInfo(ids[0]!))!;
      return [all.length, newest(all).id === ids[1], createdAt instanceof Date, `${state}`];
    });
    expect(await run(list)).toEqual([2, true, true, '[object Object]']);
  });

  it("has a history with its checkpoints and the step's own entries", async () => {
    const trace = stepOf(async (_, context) => {
      await context.createCheckpoint();
      context.addHistoryEntry('custom', { rows: 3 });
      context.log('No metadata');
      return context.history.map(({ type, timestamp, details }) => [
        type,
        timestamp instanceof Date,
        details?.rows ?? 0,
      ]);
    });
    expect(await run(trace)).toEqual([
      ['start', true, 0],
      ['checkpoint', true, 0],
      ['custom', true, 3],
    ]);
  });

  it('returns its result after complete, and fails with the reason after fail', async () => {
    const finish = stepOf(async ({ valid }, context) => {
      await (valid ? context.complete({ rows: 3 }) : context.fail('Not a table', { line: 1 }));
      return 'returned';
    });
    expect(await run(finish, { valid: true })).toBe('returned');
    await expect(run(finish, { valid: false })).rejects.toThrow('Not a table');
  });

  it('works through batches, outlives bad items, and resumes at the batch where an attempt failed', async () => {
    const seen: number[] = [];
    const importRows = stepOf(
      async ({ rows, size }, context) => {
        // A guide's step clears its state first on every attempt, so only the checkpoint can bring it back.
        await context.updateState({ from: 0, good: [], bad: 0 });
        if (context.info.attemptNumber > 1) {
          await context.restoreFromCheckpoint(newest(await context.getAllCheckpoints()).id);
        }
        let { from, good, bad }: any = await context.getStateObject();
        for (; from < rows.length; from += size) {
          await context.updateState({ from, good, bad });
          await context.createCheckpoint({ from });
          for (const row of rows.slice(from, from + size)) {
            seen.push(row);
            if (row === 4 && context.info.attemptNumber === 1) throw new Error('The connection dropped.');
            if (row < 0) bad++;
            else good = [...good, row];
          }
        }
        await context.complete({ bad });
        return { good, bad };
      },
      {
        id: 'table.rows.withRecovery',
        retryConfig: quickRetries,
        inputSchema: { type: 'object', properties: { size: { type: 'number', default: 2 } }, required: ['rows'] },
      },
    );
    expect(await run(importRows, { rows: [1, -2, 3, 4, 5] })).toEqual({ good: [1, 3, 4, 5], bad: 1 });
    expect(seen).toEqual([1, -2, 3, 4, 3, 4, 5]);
  });
});

describe('a context made by hand', () => {
  const make = () => new StepContextImpl({ stepId: 'by.hand', flowId: 'by.flow', executionId: 'e1', attemptNumber: 1 });

  it('recovers from its newest checkpoint and completes, or fails if it has none', async () => {
    const context = make();
    for (const n of [1, 2]) {
      await context.setState('list', { items: [n] });
      await context.createCheckpoint({ n });
    }
    await context.setState('list', 'spoilt');
    await context.restoreFromCheckpoint(newest(await context.getAllCheckpoints()).id);
    await context.complete({ recovered: true });
    expect(await context.getStateObject()).toEqual({ list: { items: [2] } });
    expect(context.history.at(-1)).toMatchObject({ type: 'complete', details: { recovered: true } });

    const bare = make();
    await bare.fail('Nothing to go back to');
    expect(bare.executionMetadata).toMatchObject({ status: 'failed', succeeded: false });
  });

  it('is pending at first, and has both its times once it has completed', async () => {
    const context = make();
    expect(context.executionMetadata.status).toBe('pending');
    await context.setState('stage', 1);
    await context.complete();
    const [startedAt, completedAt] = [expect.any(Date), expect.any(Date)];
    expect(context.executionMetadata).toEqual({ status: 'completed', succeeded: true, startedAt, completedAt });
  });
});

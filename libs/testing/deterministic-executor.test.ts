import { once } from 'node:events';
import { expect, it } from 'vitest';
import { executorContract, executorTask, Stops, type Script } from '../../test/contracts/executor-contract.js';
import type { ExecutorTask } from '../executors/index.js';
import { DeterministicExecutor } from './deterministic-executor.js';

executorContract('the deterministic executor', () => {
  const stops = new Stops();
  class Observed extends DeterministicExecutor {
    override requestCancellation(task: ExecutorTask, reason: string) {
      stops.record(task.id);
      return super.requestCancellation(task, reason);
    }
  }
  async function* script({ input }: ExecutorTask, signal: AbortSignal) {
    yield* (input as Script).updates;
    if ((input as Script).hang) await once(signal, 'abort');
  }
  return { executor: new Observed({ script }), stopped: stops.stopped };
});

it.each([
  [{}, [50, 100], { result: { input: 'in' } }],
  [{ progressTicks: 0 }, [], { result: { input: 'in' } }],
  [{ progressTicks: 4, failAfterProgress: 1 }, [25], { code: 'SIMULATED_FAILURE' }],
  [{ failAfterProgress: 2 }, [50, 100], { code: 'SIMULATED_FAILURE' }],
])('with %j reports the progress %j and then ends', async (options, percents, ending) => {
  const task = executorTask({ executor: new DeterministicExecutor(options) }, { input: 'in' });
  await task.run();
  const payloads = task.events.slice(1).map(({ payload }) => payload);
  expect(payloads).toMatchObject([...percents.map((progress) => ({ progress })), ending]);
});

it('stops after the current update when asked to cancel', async () => {
  const executor = new DeterministicExecutor({ progressTicks: 5, sleep: async () => undefined });
  const task = { id: 't', type: 'a', version: '1', ownerId: 'o', metadata: {}, attachments: [], input: {} };
  const submission = { attempt: 1, idempotencyKey: 'k', offset: 0, signal: new AbortController().signal };
  const kinds = [];
  for await (const { kind } of executor.submit(task, submission)) {
    kinds.push(kind);
    await executor.requestCancellation(task, 'Enough');
  }
  expect(kinds).toEqual(['progress', 'cancelled']);
});

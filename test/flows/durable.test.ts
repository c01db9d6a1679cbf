import { describe, expect, it } from 'vitest';
import { defineFlow, type Flow } from 'taskreel/flows';
import { startExecution } from '../../libs/durable/operations/execution.js';
import { MemoryTask, type MemoryTaskOptions } from '../../libs/testing/memory-task.js';
import { flowContract } from './flow-contract.js';
import { diamond, signalled, step } from './sample-flows.js';

const taskOf = (flow: Flow, options: MemoryTaskOptions) =>
  new MemoryTask((host) => startExecution(flow, host), options);

for (const replayAfterEveryCheckpoint of [false, true]) {
  flowContract(
    `the durable runtime${replayAfterEveryCheckpoint ? ', replayed at every checkpoint' : ''}`,
    (flow, input) => {
      const task = taskOf(flow, { input, replayAfterEveryCheckpoint });
      return { task, executionId: task.id, signal: (id, payload) => task.signal(id, payload) };
    },
  );
}

describe('a flow whose worker dies', () => {
  let calls = 0;
  const add = step('add', async ({ n }) => {
    for (let turns = (++calls * 7) % 5; turns > 0; turns--) await new Promise(setImmediate);
    return { n: n + 1 };
  });
  const lanes = defineFlow({
    id: 'lanes',
    version: '1.0.0',
    nodes: ['a', 'b', 'c'].flatMap((lane) =>
      [1, 2, 3].map((index) => ({ id: lane + index, step: add, dependsOn: index > 1 ? [lane + (index - 1)] : [] })),
    ),
  });

  it.each([
    ['parallel lanes', lanes, { a3: { n: 4 }, b3: { n: 4 }, c3: { n: 4 } }],
    ['a diamond', diamond, { join: { left: 'left', right: 'right' } }],
    ['signals sent before it began', signalled, ['a', 'b', 'c']],
  ])('gives the same result after any commit, with %s', async (_, flow, result) => {
    for (let fatal = 1, died = true; died; fatal++) {
      const task = taskOf(flow, { input: { n: 1 }, crashAfter: (_, index) => index === fatal + 4 });
      for (const text of ['a', 'b', 'c']) task.signal('order.note', { text });
      task.signal('order.approve');
      await task.run();
      expect(task.events.at(-1)!.payload).toMatchObject({ result });
      died = task.claims.some(({ outcome }) => outcome?.kind === 'stopped');
      expect(died || fatal > 1).toBe(true);
    }
  });

  it('gives up on a step that takes its worker down three times', async () => {
    const fatal = defineFlow({ id: 'fatal', version: '1.0.0', steps: [step('fatal', () => task.crash())] });
    const task: MemoryTask = taskOf(fatal, { host: { blamedForCrash: true } });
    expect(await task.run()).toMatchObject({ kind: 'failed', code: 'INTERRUPTED' });
    expect(task.claims.filter(({ outcome }) => outcome?.kind === 'stopped')).toHaveLength(3);
  });
});

it('parks a flow while it waits for a signal', async () => {
  const task: MemoryTask = taskOf(signalled, {
    input: { n: 1 },
    onClaimEnd({ outcome }) {
      if (outcome?.kind !== 'parked') return;
      task.signal('order.note', { text: 'woken' });
      task.signal('order.approve');
    },
  });
  expect(await task.run()).toEqual({ kind: 'completed', resultJson: '["woken"]' });
});

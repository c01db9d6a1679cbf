import { describe, expect, it } from 'vitest';
import type { Flow } from 'taskreel/flows';
import { emptyTaskView, reduceTask } from '../../libs/client/index.js';
import type { MemoryTask } from '../../libs/testing/memory-task.js';
import * as flows from './sample-flows.js';

const { gate } = flows;

export interface FlowUnderTest {
  /** Not yet running. */
  task: MemoryTask;
  executionId: string;
  signal(id: string, payload?: unknown): Promise<void> | void;
}

/** What a task's clients see of a flow, which must be the same on every runtime. */
export function flowContract(runtime: string, prepare: (flow: Flow, input: unknown) => FlowUnderTest): void {
  function start(flow: Flow, input: unknown = { n: 1 }) {
    const run = prepare(flow, input);
    const payloads = (type: string) =>
      run.task.events.filter((event) => event.type === type).map(({ payload }) => payload);
    const ending = run.task.run().then(() => run.task.events.at(-1)!.payload as any);
    const reached = (stage: string) =>
      new Promise<void>((resolve) => {
        const check = () => payloads('TASK_PROGRESS').some((payload: any) => payload.stage === stage) && resolve();
        run.task.log.watch(check);
        check();
      });
    return { ...run, payloads, ending, reached };
  }

  describe.concurrent(`a flow on ${runtime}`, () => {
    it('hands each output to the next step, and reports progress by step', async () => {
      const run = start(flows.sequence, {});
      expect(await run.ending).toEqual({ result: { n: 14 } });
      expect(run.payloads('TASK_PROGRESS')).toEqual([
        { progress: 0, stage: 'sample.step.double' },
        { progress: 33, stage: 'sample.step.increment' },
        { progress: 66, stage: 'again' },
        { progress: 100 },
      ]);
    });

    it("lets a step read an earlier one's state, if the flow shares it", async () => {
      expect(await start(flows.sharing).ending).toEqual({ result: 5 });
    });

    it("checks the flow's input and output", async () => {
      const [input, output] = await Promise.all(['x', 90].map((n) => start(flows.sequence, { n }).ending));
      expect(input).toMatchObject({ message: expect.stringContaining('n: must be number'), retryable: false });
      expect(output).toMatchObject({ code: 'VALIDATION', message: expect.stringContaining('The output of flow') });
    });

    it('runs independent nodes at the same time, and shows each node only what it depends on', async () => {
      const sides = { left: 'left', right: 'right' };
      expect(await start(flows.diamond).ending).toEqual({
        result: { input: { n: 1 }, doubled: { n: 2 }, ...sides, join: sides },
      });
    });

    it('fails with the first error, and aborts the other branches', async () => {
      const run = start(flows.failingBranch);
      expect(await run.ending).toEqual({ code: 'PAYMENT', message: 'Declined', retryable: false });
      await gate(run.executionId, 'aborted').opened;
    });

    it('aborts its step when cancelled, rather than recovering', async () => {
      const run = start(flows.hanging);
      await gate(run.executionId, 'hanging').opened;
      run.task.cancel('Not needed');
      expect(await run.ending).toMatchObject({ reason: 'Not needed' });
      await gate(run.executionId, 'aborted').opened;
    });

    it('times out a step that ignores its signal', async () => {
      const message = 'Step "sample.step.slow" timed out after 0.05 s.';
      expect(await start(flows.timingOut).ending).toEqual({ code: 'TIMEOUT', message, retryable: true });
    });

    const network = { errorType: 'NETWORK' };
    it.each([
      ['listed types and codes', [network, { code: 'ECONNRESET' }], { result: 3 }],
      [
        'no more than its limit',
        [network, network, network],
        { code: 'NETWORK', message: 'Attempt 3', retryable: true },
      ],
      ['no other type', [{ errorType: 'QUOTA' }], { code: 'QUOTA', message: 'Attempt 1', retryable: true }],
      [
        'nothing nonRetryable',
        [{ ...network, nonRetryable: true }],
        { code: 'NETWORK', message: 'Attempt 1', retryable: false },
      ],
    ])('retries %s', async (_, errors, ending) => {
      expect(await start(flows.retrying, { errors }).ending).toEqual(ending);
    });

    it.each([
      ['skipping it', flows.skipping, 3],
      ["its schema's defaults", flows.schemaDefaults, 51],
      ["its node's default", flows.nodeDefaults, 71],
      ['custom code', flows.custom, 201],
    ])('recovers from a failed step by %s, with a warning', async (_, flow, n) => {
      const run = start(flow);
      expect(await run.ending).toEqual({ result: { n } });
      expect(run.payloads('TASK_MESSAGE')).toEqual([
        { level: 'warning', message: expect.stringContaining('Out of order') },
      ]);
    });

    it('fails if there is no default, or the custom recovery throws', async () => {
      expect(await start(flows.noDefaults, { errors: [network] }).ending).toMatchObject({ code: 'NETWORK' });
      expect(await start(flows.custom, { n: -1 }).ending).toMatchObject({
        code: 'INCURABLE',
        message: 'No cure for "Out of order"',
      });
    });

    it("gives a step's next attempt, and no other step, its state, checkpoints and composed results", async () => {
      const result = { rowsFound: 2, rowsRestored: 1, at: 7, same: true, phase: 'read', next: {} };
      expect(await start(flows.stateful).ending).toEqual({ result });
    });

    it('handles signals in order, and ignores an invalid one with a warning', async () => {
      const run = start(flows.signalled);
      await run.reached('sample.step.notes');
      for (const text of ['a', 5, 'b', 'c', 'd']) await run.signal('order.note', { text });
      await run.signal('order.approve');
      expect(await run.ending).toEqual({ result: ['a', 'b', 'c', 'd'] });
      expect(run.payloads('TASK_MESSAGE')).toEqual([
        { level: 'warning', message: expect.stringContaining('text: must be string') },
      ]);
    });

    it("fails if a signal's handler throws", async () => {
      const run = start(flows.signalled);
      await run.reached('sample.step.notes');
      await run.signal('order.note', { text: 'stop' });
      expect(await run.ending).toMatchObject({ code: 'STOPPED', message: 'Stopped by a note' });
    });

    it('lets a running step see what a signal sets', async () => {
      const run = start(flows.watching);
      await gate(run.executionId, 'watching').opened;
      await run.signal('order.note', { text: 'now' });
      expect(await run.ending).toEqual({ result: ['now'] });
    });

    it("withdraws the output of an attempt that failed, and keeps other steps' of the same name", async () => {
      const run = start(flows.stuttering);
      await run.ending;
      expect(run.payloads('TASK_OUTPUT_RESET')).toHaveLength(2);
      expect(reduceTask(emptyTaskView, run.task.events).text).toEqual({ text: 'Scene, take 2' });
    });

    it("streams a step's output", async () => {
      const run = start(flows.streaming);
      await run.ending;
      const output = run.payloads('TASK_OUTPUT') as any[];
      expect(output.map(({ text }) => text).join('')).toBe('Grüße 👋');
      expect([output[0], output.at(-1)]).toMatchObject([
        { name: 'sample.step.talk' },
        { name: 'sources', data: { page: 3 } },
      ]);
    });
  });
}

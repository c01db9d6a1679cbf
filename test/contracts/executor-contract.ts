import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { reduceTask, emptyTaskView } from '../../libs/client/index.js';
import { startExecution } from '../../libs/durable/operations/execution.js';
import { defineExecutorTask, type ExecutorTaskOptions } from '../../libs/executors/executor-task.js';
import type { ExecutorUpdate, TaskExecutor } from '../../libs/executors/index.js';
import { MemoryTask, type MemoryTaskOptions } from '../../libs/testing/memory-task.js';

/** A task's input. The work sends these updates in order; with `hang` it then waits until it is cancelled. */
export interface Script {
  updates: ExecutorUpdate[];
  hang?: boolean;
}

export interface ExecutorUnderTest {
  /** Its work follows the `Script` in the task's input. */
  executor: TaskExecutor;
  /** Resolves once the work of this task has seen its cancellation. */
  stopped(taskId: string): Promise<void>;
  close?(): Promise<void> | void;
}

/** A task on the real runtime, over a log in memory. */
export function executorTask(definition: Omit<ExecutorTaskOptions, 'type'>, options: MemoryTaskOptions = {}) {
  const task = defineExecutorTask({ type: 'local', ...definition });
  return new MemoryTask((host) => startExecution(task, host), options);
}

export const textOf = (task: MemoryTask) => reduceTask(emptyTaskView, task.events).text.output;
export const typesOf = (task: MemoryTask) => task.events.map(({ type }) => type);

export function whenOutput(task: MemoryTask): Promise<void> {
  return new Promise((resolve) => task.log.watch(() => typesOf(task).includes('TASK_OUTPUT') && resolve()));
}

export function executorContract(name: string, start: () => Promise<ExecutorUnderTest> | ExecutorUnderTest): void {
  describe(`${name} keeps the executor contract`, () => {
    let subject: ExecutorUnderTest;
    beforeAll(async () => void (subject = await start()));
    afterAll(() => subject?.close?.());

    const follow = (input: Script, options: MemoryTaskOptions = {}) =>
      executorTask({ executor: subject.executor }, { input, ...options });

    async function lastEventOf(update: ExecutorUpdate) {
      const task = follow({ updates: [update] });
      await task.run();
      expect(task.events).toHaveLength(2);
      return task.events[1];
    }

    it('turns each update into its event, in order', async () => {
      const task = follow({
        updates: [
          { kind: 'progress', progress: 12.5, stage: 'load', message: 'Loading' },
          { kind: 'output', text: 'Grüße\n👋\u2028' },
          { kind: 'message', message: 'Slow', level: 'warning' },
          { kind: 'output', name: 'sources', data: [{ page: 3 }] },
          { kind: 'completed', result: { answer: 42 } },
        ],
      });
      await task.run();
      expect(task.events).toMatchObject([
        { type: 'TASK_STARTED' },
        { type: 'TASK_PROGRESS', payload: { progress: 12.5, stage: 'load', message: 'Loading' } },
        { type: 'TASK_OUTPUT', payload: { name: 'output', text: 'Grüße\n👋\u2028' } },
        { type: 'TASK_MESSAGE', payload: { message: 'Slow', level: 'warning' } },
        { type: 'TASK_OUTPUT', payload: { name: 'sources', data: [{ page: 3 }] } },
        { type: 'TASK_COMPLETED', payload: { result: { answer: 42 } } },
      ]);
    });

    it.each([
      ['draft', 'kept again'],
      [undefined, 'again'],
    ])('withdraws the output of the group %s on a reset, on any claim', async (group, expected) => {
      const updates: ExecutorUpdate[] = [
        { kind: 'output', text: 'kept ' },
        { kind: 'output', text: 'lost ', group: 'draft' },
        { kind: 'reset', group },
        { kind: 'output', text: 'again', group: 'draft' },
        { kind: 'completed' },
      ];
      let died = false;
      const task: MemoryTask = follow(
        { updates },
        { crashAfter: () => !died && (died = textOf(task)?.includes('lost') ?? false) },
      );
      await task.run();
      expect(textOf(task)).toBe(expected);
    });

    it('fails the task as the work says', async () => {
      const payload = { code: 'NO_GPU', message: 'No GPU is free.', retryable: true };
      expect(await lastEventOf({ kind: 'failed', ...payload })).toMatchObject({ type: 'TASK_FAILED', payload });
    });

    it('cancels the task if the work cancels itself', async () => {
      const payload = { reason: 'superseded' };
      expect(await lastEventOf({ kind: 'cancelled', ...payload })).toMatchObject({ type: 'TASK_CANCELLED', payload });
    });

    it('fails the task on an update of an unknown kind, and stops the work', async () => {
      const task = follow({ updates: [JSON.parse('{"kind":"paused"}')], hang: true });
      await task.run();
      expect(task.events.slice(1)).toMatchObject([
        { type: 'TASK_FAILED', payload: { message: expect.stringContaining('"paused"'), retryable: false } },
      ]);
      await subject.stopped(task.id);
    });

    it('passes a cancellation on to the work', async () => {
      const task = follow({ updates: [{ kind: 'output', text: 'a' }], hang: true });
      const ending = task.run();
      await whenOutput(task);
      task.cancel('Not needed');
      expect(await ending).toEqual({ kind: 'cancelled', reason: 'Not needed' });
      await subject.stopped(task.id);
    });

    it('gives clients the output and the outcome once, whichever commit the worker dies after', async () => {
      const words = ['one ', 'two ', 'three'];
      const updates = words.flatMap<ExecutorUpdate>((text) => [
        { kind: 'output', text },
        { kind: 'message', message: text },
      ]);
      for (let fatal = 1, died = true; died; fatal++) {
        const task = follow(
          { updates: [...updates, { kind: 'completed', result: 'done' }] },
          { crashAfter: (_, index) => index === fatal },
        );
        expect(await task.run()).toEqual({ kind: 'completed', resultJson: '"done"' });
        expect(textOf(task)).toBe(words.join(''));
        if (subject.executor.resumable) expect(task.events).toHaveLength(updates.length + 2);
        died = task.claims.length > 1;
        expect(died || fatal > 1).toBe(true);
      }
    });

    it('takes a cancellation for a task that it has never seen', async () => {
      const task = {
        id: 'unseen',
        type: 'local',
        version: '1',
        ownerId: 'o',
        metadata: {},
        attachments: [],
        input: {},
      };
      await expect(subject.executor.requestCancellation(task, 'Not needed')).resolves.toBeUndefined();
    });

    it('reports that it is healthy', async () => {
      expect(await subject.executor.checkHealth()).toMatchObject({ healthy: true });
    });
  });
}

/** Lets an executor under test say that a task's work has stopped, before or after anyone asks. */
export class Stops {
  readonly #stops = new Map<string, { promise: Promise<void>; resolve(): void }>();

  readonly stopped = (taskId: string) => this.#of(taskId).promise;

  record(taskId: string) {
    this.#of(taskId).resolve();
  }

  #of(taskId: string) {
    let resolve!: () => void;
    const promise = new Promise<void>((settle) => (resolve = settle));
    if (!this.#stops.has(taskId)) this.#stops.set(taskId, { promise, resolve });
    return this.#stops.get(taskId)!;
  }
}

import type { TaskEvent } from '../../protocol/events.js';
import { startExecution } from '../../libs/durable/operations/execution.js';
import type { DurableExecutionHandler } from '../../libs/durable/index.js';
import type { JournalEntry } from '../../libs/durable/replay/journal.js';
import { MemoryTask, type MemoryTaskOptions, type Starter } from '../../libs/testing/memory-task.js';

export function starter(run: DurableExecutionHandler): Starter {
  return (host) => startExecution({ run }, host);
}

/** Starts a handler on the real runtime over a log in memory. */
export function launch(run: DurableExecutionHandler, options: MemoryTaskOptions & { history?: JournalEntry[] } = {}) {
  const task = new MemoryTask(starter(run), options);
  if (options.history) task.log.commit(options.history, []);
  const ending = Promise.resolve().then(() => task.run());

  function until<T>(find: () => T | undefined | false): Promise<T> {
    return new Promise((resolve) => {
      const check = () => {
        const found = find();
        if (!found) return;
        unwatch();
        resolve(found);
      };
      const unwatch = task.log.watch(check);
      check();
    });
  }

  const payloads = <Type extends TaskEvent['type']>(type: Type): any[] =>
    task.events.filter((event) => event.type === type).map((event) => event.payload);

  return {
    task,
    ending,
    until,
    payloads,
    /** Resolves once an operation of this name has started. */
    started: (name: string) =>
      until(() => task.log.entries.find((entry) => entry.kind === 'start' && entry.name === name)),
    /** The payload of the nth `TASK_SUSPENDED`, once it is there. */
    question: (index = 0) => until(() => payloads('TASK_SUSPENDED')[index]),
    /** What a client that applies resets is left with, by output name. */
    text(): Record<string, string> {
      const outputs = new Map<string, { name: string; text: string }>();
      for (const { type, payload } of task.events) {
        if (type === 'TASK_OUTPUT_RESET') outputs.delete(payload.outputId);
        if (type !== 'TASK_OUTPUT' || !('text' in payload)) continue;
        const text = (outputs.get(payload.outputId)?.text ?? '') + payload.text;
        outputs.set(payload.outputId, { name: payload.name, text });
      }
      return Object.fromEntries([...outputs.values()].map(({ name, text }) => [name, text]));
    },
    async result(): Promise<any> {
      const outcome = await ending;
      if (outcome.kind !== 'completed') throw new Error(`The task did not complete: ${JSON.stringify(outcome)}`);
      return JSON.parse(outcome.resultJson);
    },
  };
}

export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

export const forever = (): Promise<never> => new Promise(() => undefined);

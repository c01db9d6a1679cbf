import { isAfter } from '../transports/cursor.js';
import type { TaskError, TaskEvent, TaskStatus } from '../transports/wire.js';

type Payload<Type> = Extract<TaskEvent, { type: Type }>['payload'];

/** What a task has asked with `ctx.suspend`. Answer it with `client.submitAction`. */
export type Question = Payload<'TASK_SUSPENDED'>;

/** What one step has written under one name. */
export interface TaskOutput {
  outputId: string;
  name: string;
  text: string;
  data: readonly unknown[];
}

/** A task as a screen shows it. Plain JSON, so it can be stored and reduced further. */
export interface TaskView<Result = unknown> {
  status: TaskStatus;
  /** The id of the last event applied. */
  cursor?: string;
  progress?: Payload<'TASK_PROGRESS'>;
  /** The last 100. */
  messages: readonly Payload<'TASK_MESSAGE'>[];
  /** By output name, with resets applied. Steps that ran side by side are joined one after another, not interleaved. */
  text: Readonly<Record<string, string>>;
  /** The same for JSON writes. */
  data: Readonly<Record<string, readonly unknown[]>>;
  /** By step and name, in the order of their first writes. */
  outputs: readonly TaskOutput[];
  /** Those still waiting for an answer. */
  questions: readonly Question[];
  result?: Result;
  /** For a cancelled task, the code is `TASK_CANCELLED` and the message its reason. */
  error?: TaskError;
}

const MAX_MESSAGES = 100;

/** The view before any event, from which `reduceTask` starts. */
export const emptyTaskView: TaskView<never> = {
  status: 'ACCEPTED',
  messages: [],
  text: {},
  data: {},
  outputs: [],
  questions: [],
};

/** Pure. Events that the view already holds are ignored. A batch costs one copy of the view, however long it is. */
export function reduceTask<Result = unknown>(
  view: TaskView<Result>,
  events: TaskEvent | readonly TaskEvent[],
): TaskView<Result> {
  let next = view;
  const writes: OutputEvent[] = [];
  for (const event of [events].flat()) {
    if (!isAfter(event.eventId, next.cursor)) continue;
    next = { ...next, ...changes<Result>(next, event), cursor: event.eventId };
    if (event.type === 'TASK_OUTPUT' || event.type === 'TASK_OUTPUT_RESET') writes.push(event);
  }
  return writes.length > 0 ? { ...next, ...applyWrites(view.outputs, writes) } : next;
}

function changes<Result>(view: TaskView, event: TaskEvent): Partial<TaskView<Result>> {
  const otherQuestions = (id: string): Question[] => view.questions.filter(({ suspendId }) => suspendId !== id);
  switch (event.type) {
    case 'TASK_STARTED':
      return { status: 'RUNNING' };
    case 'TASK_PROGRESS':
      return { progress: event.payload };
    case 'TASK_MESSAGE':
      return { messages: [...view.messages, event.payload].slice(-MAX_MESSAGES) };
    case 'TASK_SUSPENDED':
      return { questions: [...otherQuestions(event.payload.suspendId), event.payload] };
    case 'TASK_ACTION_ACCEPTED':
    case 'TASK_SUSPENSION_CLOSED':
      return { questions: otherQuestions(event.payload.suspendId) };
    case 'TASK_COMPLETED':
      return { status: 'COMPLETED', questions: [], result: event.payload.result as Result };
    case 'TASK_FAILED':
      return { status: 'FAILED', questions: [], error: event.payload };
    case 'TASK_CANCELLED': {
      const error = { code: 'TASK_CANCELLED', message: event.payload.reason, retryable: false };
      return { status: 'CANCELLED', questions: [], error };
    }
    default:
      return {};
  }
}

type OutputEvent = Extract<TaskEvent, { type: 'TASK_OUTPUT' | 'TASK_OUTPUT_RESET' }>;

function applyWrites(
  before: readonly TaskOutput[],
  writes: OutputEvent[],
): Pick<TaskView, 'outputs' | 'text' | 'data'> {
  const outputs = [...before];
  const copies = new Map<TaskOutput, unknown[]>();
  const places = new Map<string, number[]>();
  const placesOf = (outputId: string): number[] => {
    const found = places.get(outputId) ?? [];
    places.set(outputId, found);
    return found;
  };
  outputs.forEach(({ outputId }, index) => placesOf(outputId).push(index));

  for (const { payload } of writes) {
    const { outputId } = payload;
    if (!('name' in payload)) {
      // A step keeps its place, so that its next attempt appears where the withdrawn one stood.
      for (const index of placesOf(outputId)) {
        const output = outputs[index];
        if (output) outputs[index] = { ...output, text: '', data: [] };
      }
      continue;
    }
    const { name } = payload;
    const index = placesOf(outputId).find((place) => outputs[place]?.name === name) ?? outputs.length;
    if (index === outputs.length) placesOf(outputId).push(index);
    let output = outputs[index] ?? { outputId, name, text: '', data: [] };
    let data = copies.get(output);
    if (!data) {
      data = [...output.data];
      output = outputs[index] = { ...output, data };
      copies.set(output, data);
    }
    if ('text' in payload) output.text += payload.text;
    else data.push(payload.data);
  }

  // Maps, since a name may be "constructor" or "__proto__".
  const text = new Map<string, string>();
  const data = new Map<string, (readonly unknown[])[]>();
  for (const output of outputs) {
    if (output.text) text.set(output.name, (text.get(output.name) ?? '') + output.text);
    if (output.data.length > 0 && !data.get(output.name)?.push(output.data)) data.set(output.name, [output.data]);
  }
  return {
    outputs,
    text: Object.fromEntries(text),
    data: Object.fromEntries([...data].map(([name, lists]) => [name, lists.flat()])),
  };
}

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { emptyTaskView, reduceTask, type TaskEvent, type TaskView } from '../index.js';

const log = (...entries: [string, object][]) =>
  entries.map(([type, payload], i) => ({ type, payload, taskId: 't', eventId: `9-${i}`, createdAt: '' }) as TaskEvent);
const write = (outputId: string, text: string, name = 'out'): [string, object] => [
  'TASK_OUTPUT',
  { outputId, name, text },
];
const reset = (outputId: string): [string, object] => ['TASK_OUTPUT_RESET', { outputId, reason: 'retry' }];
const ask = (suspendId: string): [string, object] => ['TASK_SUSPENDED', { suspendId }];

function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

it('withdraws one step and keeps its siblings, in their places', () => {
  const events = log(write('a', 'wrong'), write('b', 'B1'), reset('a'), write('a', 'A'), write('b', 'B2'));
  expect(reduceTask(emptyTaskView, events).text).toEqual({ out: 'AB1B2' });
});

it('lists the questions that are still open', () => {
  const events = log(
    ask('a'),
    ask('b'),
    ask('c'),
    ['TASK_ACTION_ACCEPTED', { suspendId: 'c' }],
    ['TASK_SUSPENSION_CLOSED', { suspendId: 'a' }],
    ['TASK_CANCELLED', { reason: 'Not needed' }],
  );
  expect(reduceTask(emptyTaskView, events.slice(0, -1)).questions).toEqual([{ suspendId: 'b' }]);
  expect(reduceTask(emptyTaskView, events)).toMatchObject({
    status: 'CANCELLED',
    questions: [],
    error: { code: 'TASK_CANCELLED', message: 'Not needed' },
  });
});

it('takes any output name, and passes over event types from a later version', () => {
  const events = log(write('a', '1', '__proto__'), write('b', '2', 'constructor'), ['TASK_NOVELTY', {}]);
  const view = reduceTask(emptyTaskView, events);
  expect(Object.entries(view.text)).toEqual([
    ['__proto__', '1'],
    ['constructor', '2'],
  ]);
  expect(view.cursor).toBe('9-2');
});

it('gives one view however the log is batched, repeated or stored, and changes nothing it is given', () => {
  const id = fc.constantFrom('a', 'b', 'c');
  const entry = fc.oneof(
    fc.tuple(id, fc.string(), id).map((args) => write(...args)),
    fc
      .tuple(id, fc.array(fc.nat()))
      .map(([outputId, data]): [string, object] => ['TASK_OUTPUT', { outputId, name: 'a', data }]),
    id.map(reset),
    id.map(ask),
  );
  fc.assert(
    fc.property(fc.array(entry, { size: 'medium' }), fc.nat(), fc.nat(), (entries, cut, overlap) => {
      const events = deepFreeze(log(...entries));
      const at = cut % (events.length + 1);
      const oneByOne = events.reduce<TaskView>((view, event) => deepFreeze(reduceTask(view, event)), emptyTaskView);
      const stored = deepFreeze(JSON.parse(JSON.stringify(reduceTask(emptyTaskView, events.slice(0, at)))));
      expect(reduceTask(stored, events.slice(overlap % (at + 1)))).toEqual(oneByOne);
    }),
    { seed: 3, numRuns: 200 },
  );
});

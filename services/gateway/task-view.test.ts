import { expect, it } from 'vitest';
import { operationsOf } from '../../libs/core/operations.js';
import { operationOf } from './task-view.js';

const at = (ms) => new Date(ms).toISOString();

it('shows each attempt of a step: one that threw, one whose worker died and one that succeeded', () => {
  const error = { name: 'Error', message: 'Overloaded' };
  const start = { kind: 'start', id: '1', type: 'STEP', name: 'draft' };
  const [step, child] = operationsOf([
    { ...start, at: 1, attempt: 1 },
    { kind: 'retry', id: '1', at: 2, attempt: 1, dueAt: 3, error },
    { ...start, at: 3, attempt: 2 },
    { kind: 'start', id: '2', at: 4, type: 'CHAINED_INVOKE', target: 'child-id' },
    { ...start, at: 5, attempt: 3 },
    { kind: 'finish', id: '1', at: 6, status: 'SUCCEEDED', value: 'x'.repeat(5000) },
  ]).map(operationOf);
  expect(step).toMatchObject({ status: 'SUCCEEDED', startedAt: at(1), endedAt: at(6), resultTruncated: true });
  expect(step.result).toHaveLength(4096);
  expect(step.attempts).toEqual([
    { attempt: 1, startedAt: at(1), endedAt: at(2), error },
    { attempt: 2, startedAt: at(3) },
    { attempt: 3, startedAt: at(5), endedAt: at(6) },
  ]);
  expect(child).toMatchObject({ status: 'STARTED', childTaskId: 'child-id' });
});

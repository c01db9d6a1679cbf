import { expect, it } from 'vitest';
import type { ListOperationsResponse, TaskOperation } from '../../protocol/operator.js';
import { historyLoader } from './history.js';

const at = new Date(0).toISOString();
const finished = (operationId: string): TaskOperation => ({
  ...{ operationId, type: 'STEP', status: 'SUCCEEDED' },
  ...{ startedAt: at, endedAt: at, attempts: [] },
});

it('starts over when the task has continued', async () => {
  let task: Pick<ListOperationsResponse, 'generation' | 'input' | 'operations'> = {
    input: 'first',
    operations: ['1', '2'].map(finished),
  };
  const listOperations = async (taskId: string, { offset = 0 } = {}) => {
    const { operations } = task;
    return { ...task, taskId, operations: operations.slice(offset), total: operations.length, nextOffset: null };
  };
  const load = historyLoader({ listOperations }, 'task');
  const { signal } = new AbortController();
  expect(await load(signal)).toEqual(task);
  task = { generation: 1, input: 'second', operations: ['1.1'].map(finished) };

  expect(await load(signal)).toEqual(task);
});

import { expect, it } from 'vitest';
import type { ListTasksResponse } from '../../protocol/tasks.js';
import { withPage, type InboxEntry } from './inbox.js';

const pageOf = (seconds: number[], nextCursor: string | null = null): ListTasksResponse => ({
  nextCursor,
  tasks: seconds.map((second) => ({
    ...{ taskId: `t${second}`, taskType: 'refund', status: 'RUNNING', ownerId: 'o', clientRequestId: 'r' },
    createdAt: new Date(second * 1000).toISOString(),
    questions: [
      {
        answeredBy: 'operator',
        question: {
          suspendId: 's',
          kind: 'USER_ACTION_REQUIRED',
          reasonCode: 'r',
          allowedActions: ['a'],
          schemaVersion: 1,
        },
      },
    ],
  })),
});
const read = (entries: InboxEntry[]) => entries.map(({ task, isGone }) => task.taskId + (isGone ? ' gone' : ''));

it('keeps every question in its place as others come and go', () => {
  expect(read(withPage(withPage([], pageOf([2, 1])), pageOf([3, 1])))).toEqual(['t2 gone', 't1', 't3']);
});

it('does not take a question that was pushed to the next page for settled', () => {
  expect(read(withPage(withPage([], pageOf([2, 1])), pageOf([3, 2], 'more')))).toEqual(['t2', 't1', 't3']);
});

import type { ListTasksResponse, OpenQuestion, TaskSummary } from '../../protocol/tasks.js';

export const MAX_INBOX_ENTRIES = 1000;

export interface InboxEntry extends OpenQuestion {
  key: string;
  task: TaskSummary;
  isGone?: boolean;
}

/**
 * Nothing that is shown moves: a new question goes last, and a settled one keeps its place. Otherwise a poll could put
 * another task's Approve under a finger that is on its way down.
 */
export function withPage(shown: readonly InboxEntry[], { tasks, nextCursor }: ListTasksResponse): InboxEntry[] {
  const listed = new Map<string, InboxEntry>();
  for (const task of tasks) {
    for (const open of task.questions ?? []) {
      const key = `${task.taskId}/${open.question.suspendId}`;
      listed.set(key, { ...open, key, task });
    }
  }
  // Newer tasks can push one that still asks on to the next page.
  const oldest = nextCursor ? (tasks.at(-1)?.createdAt ?? '') : '';
  const kept = shown.map((entry) => ({ ...entry, isGone: !listed.delete(entry.key) && entry.task.createdAt > oldest }));
  return [...kept, ...listed.values()].slice(0, MAX_INBOX_ENTRIES);
}

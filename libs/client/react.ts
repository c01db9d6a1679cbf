'use client';

import { useCallback, useSyncExternalStore } from 'react';
import { CONNECTING, TaskFeed, type TaskSnapshot, type Watcher } from './task-feed.js';
import type { TaskId } from './task-types.js';

export type { TaskSnapshot };

const NO_TASK: TaskSnapshot<never> = { ...CONNECTING, connection: { state: 'closed' } };

/**
 * A task's live view and the state of its connection. Create the client outside the component. With no `taskId`, and
 * on the server, nothing is watched. Unmounting stops watching; it never cancels the task.
 *
 * @example
 * ```tsx
 * import { TaskreelClient } from 'taskreel/client';
 * import { useTask } from 'taskreel/react';
 *
 * const client = new TaskreelClient({ baseUrl: 'http://127.0.0.1:8000' });
 *
 * export function Draft({ taskId }: { taskId: string }) {
 *   const { text, status } = useTask(client, taskId);
 *   return <p>{text.draft ?? status}</p>;
 * }
 * ```
 */
export function useTask<Result = unknown>(
  client: Watcher,
  taskId: TaskId<Result> | null | undefined,
): TaskSnapshot<Result> {
  const subscribe = useCallback(
    (listener: () => void) => (taskId ? TaskFeed.subscribe(client, taskId, listener) : () => undefined),
    [client, taskId],
  );
  const initial = taskId ? CONNECTING : NO_TASK;
  return useSyncExternalStore(
    subscribe,
    () => (taskId && TaskFeed.find(client, taskId)?.snapshot) || initial,
    () => initial,
  ) as TaskSnapshot<Result>;
}

import type { TaskType } from '../../core/task-type.js';
import type { Store } from '../../store/store.js';
import { wake } from '../delivery.js';
import { listTasks } from './search.js';

/**
 * Has the tasks of these versions that wait for matching code replay now, since a worker that has just started may
 * have it. One that this misses tries again on its own timer.
 */
export async function wakeMismatched(
  store: Store,
  served: readonly Pick<TaskType, 'type' | 'version'>[],
  giveUp: () => boolean,
): Promise<void> {
  for (let cursor: string | null | undefined; cursor !== null && !giveUp();) {
    const page = await listTasks(store, { waitingOn: 'code', limit: 50, cursor });
    const ours = page.tasks.filter((task) =>
      served.some(({ type, version }) => type === task.type && version === task.version),
    );
    await Promise.all(ours.map(async (task) => wake(store, task, await store.log.phase(task))));
    cursor = page.nextCursor;
  }
}

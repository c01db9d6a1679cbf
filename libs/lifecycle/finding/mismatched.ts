import { EVERY_KEY, parseKind, shortHash, taskOfRow } from '../../core/search-row.js';
import type { TaskType } from '../../core/task-type.js';
import { EVERY_SUBJECT } from '../../store/broker.js';
import { pause } from '../../store/retrying.js';
import { ALL_TASKS } from '../../store/search/search-index.js';
import type { Store } from '../../store/store.js';
import { wake } from '../delivery.js';

const LOOK_EVERY_MS = 500;

type Served = readonly Pick<TaskType, 'type' | 'version'>[];

/**
 * Has the tasks of these versions that wait for matching code replay now, since a worker that has just started may
 * have it. One that this misses tries again on its own timer.
 */
export async function wakeMismatched(store: Store, served: Served, giveUp: () => boolean): Promise<void> {
  const newest = (await store.broker.last(store.names.registry.name, EVERY_SUBJECT))?.sequence ?? 0;
  const isIndexed = async (): Promise<boolean> => (await store.search.position('registry')) >= newest;
  const indexedBefore = await isIndexed();
  const woken = new Set<string>();
  await wakeIndexed(store, served, woken, giveUp);
  if (indexedBefore) return;
  // A list would read the latest records itself, which is much work for each new worker of a busy installation.
  while (!giveUp() && !(await isIndexed())) await pause(LOOK_EVERY_MS);
  if (!giveUp()) await wakeIndexed(store, served, woken, giveUp);
}

async function wakeIndexed(store: Store, served: Served, woken: Set<string>, giveUp: () => boolean): Promise<void> {
  const versions = new Set(served.map(({ type, version }) => shortHash(type) + shortHash(version)));
  const kind = (text: string): boolean => {
    const { mismatch, type, version } = parseKind(text);
    return mismatch && versions.has(type + version);
  };
  for await (const { rows } of store.search.trees.backwards(ALL_TASKS, { keys: EVERY_KEY, kind })) {
    if (giveUp()) return;
    const waking = rows.map(async (row) => {
      const task = woken.has(row.life) ? undefined : await store.tasks.find(taskOfRow(row));
      if (!task?.questions?.mismatch || task.end || task.deleted) return;
      woken.add(row.life);
      await wake(store, task, await store.log.phase(task));
    });
    await Promise.all(waking);
  }
}

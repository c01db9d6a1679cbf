import type { Continuation } from '../core/long-tasks/continuation.js';
import type { TaskRecord } from '../core/task-record.js';
import { newestOf } from '../core/task-type.js';
import type { Store } from '../store/store.js';

/** The version that a new task would take, if it is newer than this task's. */
export async function newerVersion(store: Store, { type, version }: TaskRecord): Promise<string | undefined> {
  const catalog = await store.catalog.view();
  const [own, current] = [catalog.version(type, version), catalog.current(type)];
  return own && current && own !== current && newestOf([own, current]) === current ? current.version : undefined;
}

/**
 * Puts the record on the version that the log chose for a generation. The log comes first, or a crash would have the
 * old generation replayed on new code. Whoever claims the task calls this before running it, and it acts only once,
 * so neither a slow worker nor a later claim undoes a move. Resolves with the record that stands.
 */
export async function takeUpVersion(
  store: Store,
  task: TaskRecord,
  continuation: Continuation | undefined,
): Promise<TaskRecord | undefined> {
  if (continuation?.version === undefined) return task;
  const { generation, version } = continuation;
  return store.tasks.amend(task, ({ upgradedIn = 0, end }) =>
    end || upgradedIn >= generation ? undefined : { version, upgradedIn: generation },
  );
}

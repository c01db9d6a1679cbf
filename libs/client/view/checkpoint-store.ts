/** Keeps the view of each unfinished task, as a string, under its id. If a method fails, the log is read instead. */
export interface CheckpointStore {
  get(taskId: string): string | null | undefined | Promise<string | null | undefined>;
  set(taskId: string, checkpoint: string): void | Promise<void>;
  delete(taskId: string): void | Promise<void>;
}

/** A task that nobody watches to its end leaves its checkpoint behind, so each store keeps only the newest. */
const MAX_CHECKPOINTS = 50;

/** Keeps the newest 50 views in memory, so they outlast a component but not a reload. */
export function memoryCheckpoints(): CheckpointStore {
  const checkpoints = new Map<string, string>();
  return {
    get: (taskId) => checkpoints.get(taskId),
    set(taskId, checkpoint) {
      checkpoints.delete(taskId);
      checkpoints.set(taskId, checkpoint);
      for (const oldest of [...checkpoints.keys()].slice(0, -MAX_CHECKPOINTS)) checkpoints.delete(oldest);
    },
    delete: (taskId) => void checkpoints.delete(taskId),
  };
}

/** Safe to create where there is no `localStorage`, as in server rendering. */
export function localStorageCheckpoints(prefix = 'taskreel:'): CheckpointStore {
  const indexKey = `${prefix}tasks`;
  const keyOf = (taskId: string): string => `${prefix}task:${taskId}`;
  const othersThan = (taskId: string): string[] =>
    (localStorage.getItem(indexKey) ?? '').split('\n').filter((id) => id && id !== taskId);

  return {
    get: (taskId) => localStorage.getItem(keyOf(taskId)),
    set(taskId, checkpoint) {
      const ids = [...othersThan(taskId), taskId];
      for (const oldest of ids.splice(0, ids.length - MAX_CHECKPOINTS)) localStorage.removeItem(keyOf(oldest));
      localStorage.setItem(indexKey, ids.join('\n'));
      localStorage.setItem(keyOf(taskId), checkpoint);
    },
    delete(taskId) {
      localStorage.removeItem(keyOf(taskId));
      localStorage.setItem(indexKey, othersThan(taskId).join('\n'));
    },
  };
}

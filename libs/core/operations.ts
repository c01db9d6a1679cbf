import type { Checkpoint, FinishCheckpoint, OperationType, StoredError } from './checkpoint.js';
import type { Entry } from './commit.js';
import { RefusalError } from './errors.js';

export interface Attempt {
  attempt: number;
  startedAt: number;
  /** Absent while it runs, and if its worker died. */
  endedAt?: number;
  error?: StoredError;
}

/** One operation of a task, gathered from its checkpoints. */
export interface Operation {
  id: string;
  type: OperationType;
  subType?: string;
  name?: string;
  parentId?: string;
  status: 'STARTED' | 'PENDING' | FinishCheckpoint['status'];
  startedAt: number;
  endedAt?: number;
  /** When a wait ends, an input times out or the next attempt starts. */
  dueAt?: number;
  /** A suspension id, a callback id, a child task's id or a signal's name. */
  target?: string;
  attempts: Attempt[];
  /** As the operation's serdes wrote it. */
  value?: string;
  error?: StoredError;
}

/** In the order in which they started. */
export function operationsOf(entries: readonly Entry[]): Operation[] {
  const operations = new Map<string, Operation>();
  for (const entry of entries) {
    if (entry.kind === 'input' || entry.kind === 'note') continue;
    const known = operations.get(entry.id);
    if (entry.kind === 'start') {
      const { id, type, subType, name, parentId, dueAt, target, at } = entry;
      const operation: Operation = known ?? {
        ...{ id, type, subType, name, parentId, target },
        ...{ status: 'STARTED', startedAt: at, attempts: [] },
      };
      Object.assign(operation, { status: 'STARTED', dueAt });
      if (type === 'STEP') operation.attempts.push({ attempt: entry.attempt ?? 1, startedAt: at });
      operations.set(id, operation);
    } else if (known) {
      Object.assign(known.attempts.at(-1) ?? {}, { endedAt: entry.at, error: entry.error });
      known.error = entry.error;
      if (entry.kind === 'retry') Object.assign(known, { status: 'PENDING', dueAt: entry.dueAt });
      else Object.assign(known, { status: entry.status, endedAt: entry.at, value: entry.value, dueAt: undefined });
    }
  }
  return [...operations.values()];
}

/**
 * The checkpoints that a retry starts from: operations that succeeded, and the starts of the contexts around them.
 * Nothing that started at or after `fromStep` (a name or an id) is kept.
 */
export function checkpointsToKeep(entries: readonly Entry[], fromStep?: string): Checkpoint[] {
  const operations = operationsOf(entries);
  const chosen = operations.findIndex(({ id, name }) => fromStep !== undefined && [name, id].includes(fromStep));
  if (fromStep !== undefined && chosen < 0) {
    throw new RefusalError('UNKNOWN_STEP', `The task has no step named ${JSON.stringify(fromStep)}.`);
  }
  // The retry makes a new callback, so the steps that handed out the old one's id must run again.
  const cut = operations.findIndex(
    ({ type, status }, index) => index === chosen || (type === 'CALLBACK' && status !== 'SUCCEEDED'),
  );
  const byId = new Map(operations.map((operation) => [operation.id, operation]));
  const withAncestors = (roots: readonly Operation[]): Set<string> => {
    const ids = new Set<string>();
    for (const root of roots) {
      let operation: Operation | undefined = root;
      for (; operation && !ids.has(operation.id); operation = byId.get(operation.parentId ?? '')) ids.add(operation.id);
    }
    return ids;
  };
  const redone = withAncestors(cut < 0 ? [] : operations.slice(cut));
  const done = operations.filter(({ id, status }) => status === 'SUCCEEDED' && !redone.has(id));
  const finished = new Set(done.map(({ id }) => id));
  const started = withAncestors(done);
  return entries.filter(
    (entry): entry is Checkpoint =>
      entry.kind !== 'input' && (entry.kind === 'start' ? started : finished).has(entry.id),
  );
}

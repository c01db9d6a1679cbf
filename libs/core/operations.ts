import { LOG_NOTE, type FinishCheckpoint, type LogLine, type OperationType, type StoredError } from './checkpoint.js';
import type { Entry } from './commit.js';

export interface Attempt {
  attempt: number;
  startedAt: number;
  /** Absent while it runs, and if its worker died. */
  endedAt?: number;
  error?: StoredError;
  logs?: (LogLine & { at: number })[];
}

/** One operation of a task, gathered from its checkpoints. */
export interface RecordedOperation {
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
export function operationsOf(entries: readonly Entry[]): RecordedOperation[] {
  const operations = new Map<string, RecordedOperation>();
  for (const entry of entries) {
    if (entry.kind === 'input') continue;
    const known = operations.get(entry.id);
    if (entry.kind === 'note') {
      const attempt = known?.attempts.at(-1);
      if (attempt && entry.key === LOG_NOTE && entry.value)
        (attempt.logs ??= []).push({ at: entry.at, ...JSON.parse(entry.value) });
    } else if (entry.kind === 'start') {
      const { id, type, subType, name, parentId, dueAt, target, at } = entry;
      const operation: RecordedOperation = known ?? {
        ...{ id, type, subType, name, parentId, target },
        ...{ status: 'STARTED', startedAt: at, attempts: [] },
      };
      Object.assign(operation, { status: 'STARTED', dueAt });
      if (type === 'STEP' && entry.attempt !== 0)
        operation.attempts.push({ attempt: entry.attempt ?? 1, startedAt: at });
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

import type { Checkpoint, StoredError } from '../../libs/core/checkpoint.js';
import type { TaskOperation } from '../../protocol/operator.js';
import { isoTime } from './iso-time.js';

const MAX_TEXT_LENGTH = 4096;

function shown(error: StoredError | undefined): StoredError | undefined {
  return (
    error && {
      name: error.name.slice(0, MAX_TEXT_LENGTH),
      message: error.message.slice(0, MAX_TEXT_LENGTH),
      stack: error.stack?.slice(0, MAX_TEXT_LENGTH),
      data: error.data?.slice(0, MAX_TEXT_LENGTH),
    }
  );
}

function endAttempt(operation: TaskOperation, at: number, error: StoredError | undefined): void {
  const attempt = operation.attempts.at(-1);
  if (attempt && !attempt.endedAt) Object.assign(attempt, { endedAt: isoTime(at), error: shown(error) });
}

/** A task's checkpoints as an operator reads them: one entry per operation, in the order in which they started. */
export function foldOperations(checkpoints: Iterable<Checkpoint>): TaskOperation[] {
  const operations = new Map<string, TaskOperation>();
  for (const checkpoint of checkpoints) {
    let operation = operations.get(checkpoint.id);
    if (checkpoint.kind === 'start') {
      const { id, parentId, type, subType, name, target } = checkpoint;
      const startedAt = isoTime(checkpoint.at);
      operation ??= { operationId: id, parentId, type, subType, name, status: 'STARTED', startedAt, attempts: [] };
      operation.status = 'STARTED';
      operation.dueAt = isoTime(checkpoint.dueAt);
      if (type === 'CHAINED_INVOKE') operation.childTaskId = target;
      if (type === 'STEP') operation.attempts.push({ attempt: checkpoint.attempt ?? 1, startedAt });
      operations.set(id, operation);
    } else if (operation && checkpoint.kind === 'retry') {
      endAttempt(operation, checkpoint.at, checkpoint.error);
      operation.status = 'RETRYING';
      operation.dueAt = isoTime(checkpoint.dueAt);
    } else if (operation && checkpoint.kind === 'finish') {
      endAttempt(operation, checkpoint.at, checkpoint.error);
      operation.status = checkpoint.status;
      operation.endedAt = isoTime(checkpoint.at);
      operation.error = shown(checkpoint.error);
      operation.result = checkpoint.value?.slice(0, MAX_TEXT_LENGTH);
      if (operation.result !== checkpoint.value) operation.resultTruncated = true;
    }
  }
  return [...operations.values()];
}

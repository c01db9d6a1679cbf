import {
  errorCodeOf,
  type AttachmentInfo,
  type RecordedOperation,
  type StoredError,
  type StoredEvent,
  type TaskRecord,
} from '../../libs/core/index.js';
import type { ErrorDetail } from '../../protocol/errors.js';
import type { TaskOperation } from '../../protocol/operator.js';
import type { TaskDetail, TaskSummary } from '../../protocol/tasks.js';
import { isoTime } from './iso-time.js';

const MAX_TEXT_LENGTH = 4096;

// Each field is named here, so that nothing else in a record, such as its secret, can reach a caller.

export function summaryOf(task: TaskRecord): TaskSummary {
  return {
    taskId: task.id,
    taskType: task.type,
    version: task.version,
    status: task.status,
    ownerId: task.ownerId,
    clientRequestId: task.clientRequestId,
    conversationId: task.conversationId,
    parentTaskId: task.parent?.id,
    retryOfTaskId: task.retryOf?.taskId,
    retriedAsTaskId: task.retriedAs,
    createdAt: isoTime(task.createdAt),
    startAt: isoTime(task.startAt),
    priority: task.priority,
    endedAt: isoTime(task.end?.at),
    tags: task.tags,
    errorCode: errorCodeOf(task),
  };
}

export function attachmentOf({ name, contentType, sizeBytes, sha256 }: AttachmentInfo): AttachmentInfo {
  return { name, contentType, sizeBytes, sha256 };
}

export function outcomeOf({ type, payload }: StoredEvent): Pick<TaskDetail, 'status' | 'result' | 'error'> {
  const parsed = JSON.parse(payload);
  if (type === 'TASK_COMPLETED') return { status: 'COMPLETED', result: parsed.result };
  if (type === 'TASK_FAILED') return { status: 'FAILED', error: parsed };
  return { status: 'CANCELLED', error: { code: 'TASK_CANCELLED', message: parsed.reason, retryable: false } };
}

export function errorDetailOf({ name, message, stack, data, code, cause, errors }: StoredError): ErrorDetail {
  return {
    name: name.slice(0, MAX_TEXT_LENGTH),
    message: message.slice(0, MAX_TEXT_LENGTH),
    stack: stack?.slice(0, MAX_TEXT_LENGTH),
    data: data?.slice(0, MAX_TEXT_LENGTH),
    code,
    cause: cause && errorDetailOf(cause),
    errors: errors?.map(errorDetailOf),
  };
}

export function operationOf(operation: RecordedOperation): TaskOperation {
  const { id, parentId, type, subType, name, status, value } = operation;
  return {
    operationId: id,
    parentId,
    type,
    subType,
    name,
    status: status === 'PENDING' ? 'RETRYING' : status,
    startedAt: isoTime(operation.startedAt),
    endedAt: isoTime(operation.endedAt),
    dueAt: isoTime(operation.dueAt),
    attempts: operation.attempts.map(({ attempt, startedAt, endedAt, error, logs }) => ({
      attempt,
      startedAt: isoTime(startedAt),
      endedAt: isoTime(endedAt),
      error: error && errorDetailOf(error),
      logs: logs?.map((line) => ({ ...line, at: isoTime(line.at) })),
    })),
    result: value?.slice(0, MAX_TEXT_LENGTH),
    resultTruncated: (value !== undefined && value.length > MAX_TEXT_LENGTH) || undefined,
    error: operation.error && errorDetailOf(operation.error),
    childTaskId: type === 'CHAINED_INVOKE' ? operation.target : undefined,
  };
}

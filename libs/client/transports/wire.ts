// The client's only tie to the rest of the repository. The package build writes these types out in full.
export type * from '../../../protocol/bulk-actions.js';
export type * from '../../../protocol/conversations.js';
export type { ErrorResponse } from '../../../protocol/errors.js';
export type { TaskEvent, TaskStatus } from '../../../protocol/events.js';
export type { ActionResponse, CancelTaskResponse, SignalResponse } from '../../../protocol/inputs.js';
export type * from '../../../protocol/operator.js';
export type { ClientFrame, ControlFrame, SseHeartbeat } from '../../../protocol/streams.js';
export type {
  CreateTaskResponse,
  ListTasksQuery,
  ListTasksResponse,
  TaskDetail,
  TaskError,
  TaskFilter,
  TaskSummary,
  TaskTokenResponse,
} from '../../../protocol/tasks.js';
export type * from '../../../protocol/schedules.js';
export type * from '../../../protocol/webhooks.js';

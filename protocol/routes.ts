import type { z } from 'zod';
import { conversationPageQuery, conversationQuery, conversationTaskQuery } from './conversations.js';
import { listBulkOutcomesQuery } from './bulk-actions.js';
import { listOperationsQuery } from './operator.js';
import { listSchedulesQuery, scheduleQuery } from './schedules.js';
import type { SchemaName } from './schemas.js';
import { eventStreamQuery, pollEventsQuery, socketQuery } from './streams.js';
import { listTasksQuery } from './tasks.js';
import { listWebhookDeliveriesQuery } from './webhooks.js';

export interface Route {
  method: 'get' | 'post' | 'put' | 'delete';
  path: string;
  tag: 'tasks' | 'events' | 'inputs' | 'callbacks' | 'conversations' | 'schedules' | 'operator' | 'health';
  summary: string;
  description?: string;
  query?: z.ZodObject;
  headers?: Record<string, string>;
  /** `any` is a body of any type, kept as text. */
  body?: SchemaName | 'any';
  optionalBody?: boolean;
  /** Errors that any route can give are left out. */
  responses: Record<number, [description: string, body?: SchemaName | 'event-stream']>;
}

const ERROR = 'ErrorResponse';
const notFound: Route['responses'] = { 404: ['No such task, or it belongs to someone else.', ERROR] };
const noBulkAction: Route['responses'] = { 404: ['No such bulk action.', ERROR] };
const noSchedule: Route['responses'] = { 404: ['The owner has no such schedule.', ERROR] };
const oneSchedule = { tag: 'schedules', path: '/schedules/{scheduleId}', query: scheduleQuery } as const;
const cursorGone: Route['responses'] = { 410: ["The task's log never held this cursor.", ERROR] };
const created: Route['responses'] = {
  201: ['The task is stored and will run.', 'CreateTaskResponse'],
  200: ['A repeat of an earlier request.', 'CreateTaskResponse'],
};
const prefer = { Prefer: '`wait=<seconds>` holds the answer until the task ends, and adds `result` or `error`.' };
const callback: Route['responses'] = {
  200: ['Recorded.', 'CallbackResponse'],
  404: ['No such callback.', ERROR],
  409: ['The callback has timed out, was withdrawn or has another outcome.', ERROR],
};

/** Keyed by OpenAPI operation id. Paths are relative to the prefix, except those tagged `health`. */
export const routes: Record<string, Route> = {
  createTask: {
    method: 'post',
    path: '/tasks',
    tag: 'tasks',
    summary: 'Create a task',
    headers: prefer,
    body: 'CreateTaskRequest',
    responses: { ...created, 409: ['`clientRequestId` was used with another type, input or attachments.', ERROR] },
  },
  listTasks: {
    method: 'get',
    path: '/tasks',
    tag: 'tasks',
    summary: 'List tasks, newest first',
    query: listTasksQuery,
    responses: { 200: ['One page.', 'ListTasksResponse'] },
  },
  getTask: {
    method: 'get',
    path: '/tasks/{taskId}',
    tag: 'tasks',
    summary: "Read a task's status, result and what it waits on",
    responses: { 200: ['The task.', 'TaskDetail'], ...notFound },
  },
  retryTask: {
    method: 'post',
    path: '/tasks/{taskId}/retry',
    tag: 'tasks',
    summary: 'Start a new task from a failed or cancelled one',
    body: 'RetryTaskRequest',
    responses: {
      ...created,
      ...notFound,
      409: ['The task has not failed or been cancelled, or the id is in use.', ERROR],
    },
  },
  createTaskToken: {
    method: 'post',
    path: '/tasks/{taskId}/tokens',
    tag: 'tasks',
    summary: 'Issue a short-lived token that reads one task',
    body: 'TaskTokenRequest',
    optionalBody: true,
    responses: { 201: ['The token.', 'TaskTokenResponse'], ...notFound },
  },
  pollEvents: {
    method: 'get',
    path: '/tasks/{taskId}/events',
    tag: 'events',
    summary: 'Read or long-poll events',
    query: pollEventsQuery,
    responses: { 200: ['The events after the cursor.', 'PollEventsResponse'], ...notFound, ...cursorGone },
  },
  streamEvents: {
    method: 'get',
    path: '/tasks/{taskId}/events/stream',
    tag: 'events',
    summary: 'Follow events over SSE',
    query: eventStreamQuery,
    headers: { 'Last-Event-ID': 'The cursor to resume from.' },
    responses: {
      200: ['Each `data:` line is a TaskEvent or an SseHeartbeat. Ends after the terminal event.', 'event-stream'],
      204: ['The cursor is at the terminal event.'],
      ...notFound,
      ...cursorGone,
    },
  },
  openSocket: {
    method: 'get',
    path: '/tasks/ws',
    tag: 'events',
    summary: 'Follow events over a WebSocket',
    query: socketQuery,
    description: 'The client sends ClientFrame messages. The server sends ControlFrame and TaskEvent messages.',
    responses: { 101: ['The socket is open.'] },
  },
  cancelTask: {
    method: 'post',
    path: '/tasks/{taskId}/cancel',
    tag: 'inputs',
    summary: 'Cancel a task',
    body: 'CancelTaskRequest',
    optionalBody: true,
    responses: { 202: ['Recorded, unless the task had ended.', 'CancelTaskResponse'], ...notFound },
  },
  submitAction: {
    method: 'post',
    path: '/tasks/{taskId}/actions',
    tag: 'inputs',
    summary: "Answer a task's question",
    body: 'ActionRequest',
    responses: {
      202: ['Accepted, or too late.', 'ActionResponse'],
      200: ['A repeat of the accepted action.', 'ActionResponse'],
      404: ['No such task or question.', ERROR],
      409: ['The action is not allowed, or its id was used otherwise.', ERROR],
    },
  },
  sendSignal: {
    method: 'post',
    path: '/tasks/{taskId}/signals/{name}',
    tag: 'inputs',
    summary: 'Send a signal',
    body: 'SignalRequest',
    responses: {
      202: ['Kept until the task asks for it, unless the task had ended.', 'SignalResponse'],
      200: ['A repeat.', 'SignalResponse'],
      ...notFound,
      409: ['The id was used for another signal.', ERROR],
    },
  },
  succeedCallback: {
    method: 'post',
    path: '/callbacks/{callbackId}/succeed',
    tag: 'callbacks',
    summary: 'Complete a callback',
    description: 'The body is the result, and reaches the task as text.',
    body: 'any',
    optionalBody: true,
    responses: callback,
  },
  failCallback: {
    method: 'post',
    path: '/callbacks/{callbackId}/fail',
    tag: 'callbacks',
    summary: 'Fail a callback',
    body: 'CallbackFailureRequest',
    optionalBody: true,
    responses: callback,
  },
  heartbeatCallback: {
    method: 'post',
    path: '/callbacks/{callbackId}/heartbeat',
    tag: 'callbacks',
    summary: "Restart a callback's heartbeat timeout",
    responses: callback,
  },
  listConversations: {
    method: 'get',
    path: '/conversations',
    tag: 'conversations',
    summary: "List the caller's conversations with agents, newest first",
    query: conversationPageQuery,
    responses: { 200: ['One page.', 'ListConversationsResponse'] },
  },
  listMessages: {
    method: 'get',
    path: '/conversations/{conversationId}/messages',
    tag: 'conversations',
    summary: "Read a conversation's newest messages, the running answer included",
    query: conversationPageQuery,
    responses: { 200: ['One page. It is empty for a conversation that has not begun.', 'ListMessagesResponse'] },
  },
  deleteConversation: {
    method: 'delete',
    path: '/conversations/{conversationId}',
    tag: 'conversations',
    summary: "Stop a conversation's turns, and erase them with its history",
    query: conversationQuery,
    responses: { 200: ['Erased.', 'DeleteTasksResponse'] },
  },
  getActiveSession: {
    method: 'get',
    path: '/conversations/{conversationId}/active-session',
    tag: 'conversations',
    summary: "Find a conversation's current task and its cursor",
    query: conversationTaskQuery,
    responses: {
      200: ['The newest unfinished task, or else the newest.', 'ActiveSessionResponse'],
      404: ['It has none.', 'ConversationNotFoundResponse'],
    },
  },
  getConversationTaskStatus: {
    method: 'get',
    path: '/conversations/{conversationId}/task-status',
    tag: 'conversations',
    summary: 'Ask whether a task of a conversation still runs',
    query: conversationTaskQuery,
    responses: {
      200: ['The newest unfinished task, or else the newest.', 'ConversationTaskStatusResponse'],
      404: ['It has none.', 'ConversationNotFoundResponse'],
    },
  },
  listOperations: {
    method: 'get',
    path: '/tasks/{taskId}/operations',
    tag: 'operator',
    summary: "Read a task's input, steps and attempts",
    query: listOperationsQuery,
    responses: { 200: ['One page.', 'ListOperationsResponse'], ...notFound },
  },
  listSchedules: {
    method: 'get',
    path: '/schedules',
    tag: 'schedules',
    summary: 'List schedules',
    description: "The caller's. An operator sees every owner's, and on the first page those declared in code.",
    query: listSchedulesQuery,
    responses: { 200: ['One page.', 'ListSchedulesResponse'] },
  },
  putSchedule: {
    method: 'put',
    ...oneSchedule,
    query: undefined,
    summary: "Create or replace one of the caller's schedules",
    body: 'PutScheduleRequest',
    responses: {
      201: ['Created.', 'ScheduleResponse'],
      200: ['Replaced.', 'ScheduleResponse'],
      409: ['The owner has as many schedules as one may.', ERROR],
    },
  },
  getSchedule: {
    method: 'get',
    ...oneSchedule,
    summary: 'Read a schedule, with its next and last runs',
    responses: { 200: ['The schedule.', 'ScheduleResponse'], ...noSchedule },
  },
  deleteSchedule: {
    method: 'delete',
    ...oneSchedule,
    summary: 'Delete a schedule, and leave the tasks that it started',
    responses: { 200: ['It is gone.', 'DeleteScheduleResponse'] },
  },
  pauseSchedule: {
    method: 'post',
    ...oneSchedule,
    path: '/schedules/{scheduleId}/pause',
    summary: 'Pause a schedule',
    responses: { 200: ['Paused.', 'ScheduleResponse'], ...noSchedule },
  },
  resumeSchedule: {
    method: 'post',
    ...oneSchedule,
    path: '/schedules/{scheduleId}/resume',
    summary: 'Resume a schedule, from its next tick',
    responses: { 200: ['Resumed.', 'ScheduleResponse'], ...noSchedule },
  },
  runSchedule: {
    method: 'post',
    ...oneSchedule,
    path: '/schedules/{scheduleId}/run',
    summary: "Start a schedule's task now",
    body: 'RunScheduleRequest',
    responses: { ...created, ...noSchedule, 409: ['It skips on overlap, and its last task has not ended.', ERROR] },
  },
  moveTask: {
    method: 'post',
    path: '/tasks/{taskId}/move',
    tag: 'operator',
    summary: 'Move an unfinished task to another version',
    body: 'MoveTaskRequest',
    responses: { 200: ['Moved.', 'MoveTaskResponse'], ...notFound, 409: ['The task has ended.', ERROR] },
  },
  deleteTask: {
    method: 'delete',
    path: '/tasks/{taskId}',
    tag: 'operator',
    summary: 'Delete a task with its events, attachments and children',
    responses: { 200: ['Deleted.', 'DeleteTasksResponse'], ...notFound },
  },
  deleteOwnerTasks: {
    method: 'delete',
    path: '/owners/{ownerId}/tasks',
    tag: 'operator',
    summary: "Delete all of an owner's tasks, conversations and schedules",
    responses: { 200: ['Deleted.', 'DeleteTasksResponse'] },
  },
  listTaskTypes: {
    method: 'get',
    path: '/task-types',
    tag: 'operator',
    summary: 'List task types with their versions, workers and backlog',
    responses: { 200: ['Every type that a worker has announced.', 'ListTaskTypesResponse'] },
  },
  pauseTaskType: {
    method: 'post',
    path: '/task-types/{taskType}/pause',
    tag: 'operator',
    summary: 'Pause a task type',
    description: 'New tasks are accepted and wait. Those that have started go on.',
    responses: { 200: ['Paused.', 'PauseResponse'] },
  },
  resumeTaskType: {
    method: 'post',
    path: '/task-types/{taskType}/resume',
    tag: 'operator',
    summary: 'Resume a task type, and start the tasks that waited',
    responses: { 200: ['Resumed.', 'PauseResponse'] },
  },
  getOverview: {
    method: 'get',
    path: '/overview',
    tag: 'operator',
    summary: 'Count the last hour by type: ends, failures by code, backlog and tokens',
    responses: { 200: ['Every type that a worker has announced.', 'OverviewResponse'] },
  },
  startBulkAction: {
    method: 'post',
    path: '/bulk-actions',
    tag: 'operator',
    summary: 'Count, or act on, every task that matches a filter',
    body: 'BulkActionRequest',
    responses: {
      202: ['The set of tasks is fixed and will be acted on.', 'BulkActionResponse'],
      200: ['A dry run, or a repeat.', 'BulkActionResponse'],
      409: ['`clientRequestId` was used with another action or filter.', ERROR],
    },
  },
  listBulkActions: {
    method: 'get',
    path: '/bulk-actions',
    tag: 'operator',
    summary: 'List bulk actions, newest first',
    responses: { 200: ['The newest.', 'ListBulkActionsResponse'] },
  },
  getBulkAction: {
    method: 'get',
    path: '/bulk-actions/{bulkActionId}',
    tag: 'operator',
    summary: "Read a bulk action's progress",
    responses: { 200: ['The bulk action.', 'BulkActionResponse'], ...noBulkAction },
  },
  listBulkOutcomes: {
    method: 'get',
    path: '/bulk-actions/{bulkActionId}/outcomes',
    tag: 'operator',
    summary: 'Read what became of each task, oldest task first',
    query: listBulkOutcomesQuery,
    responses: { 200: ['One page.', 'ListBulkOutcomesResponse'], ...noBulkAction },
  },
  stopBulkAction: {
    method: 'post',
    path: '/bulk-actions/{bulkActionId}/stop',
    tag: 'operator',
    summary: 'Stop a bulk action',
    description: 'The tasks under way, at most 25, are finished.',
    responses: { 200: ['Stopping, stopped or already over.', 'BulkActionResponse'], ...noBulkAction },
  },
  listWebhookDeliveries: {
    method: 'get',
    path: '/webhook-deliveries',
    tag: 'operator',
    summary: 'List the webhooks that have not been delivered',
    query: listWebhookDeliveriesQuery,
    responses: { 200: ['One page.', 'ListWebhookDeliveriesResponse'] },
  },
  retryWebhookDelivery: {
    method: 'post',
    path: '/webhook-deliveries/{webhookId}/retry',
    tag: 'operator',
    summary: 'Send an undelivered webhook now',
    responses: { 200: ['Queued.', 'WebhookDeliveryResponse'], 404: ['No undelivered webhook has this id.', ERROR] },
  },
  getHealth: {
    method: 'get',
    path: '/health',
    tag: 'health',
    summary: 'Liveness',
    responses: { 200: ['The process serves.', 'HealthResponse'] },
  },
  getReadiness: {
    method: 'get',
    path: '/ready',
    tag: 'health',
    summary: 'Readiness',
    responses: { 200: ['Every probe passes.', 'ReadinessResponse'], 503: ['A probe fails.', 'ReadinessResponse'] },
  },
};

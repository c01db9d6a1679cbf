import type { z } from 'zod';
import type { EventPayload, EventType } from './events.js';
import { scheduleFixtures } from './schedule-fixtures.js';
import type { schemas, SchemaName } from './schemas.js';

const taskId = 't3f9c1d7a52e84b06';
const at = '2030-01-31T09:00:00.000Z';
const atMs = Date.parse(at);
const later = '2030-02-03T09:00:00.000Z';
const conversationId = 'chat-7';
const suspendId = 'review-1';
const question: EventPayload<'TASK_SUSPENDED'> = {
  suspendId,
  kind: 'USER_ACTION_REQUIRED',
  reasonCode: 'approval_required',
  allowedActions: ['approve', 'reject'],
  schemaVersion: 1,
  expiresAt: later,
  interaction: { draft: 'Grüße 👋' },
  uiHints: { presentation: 'dialog' },
};
const failure = { code: 'TASK_EXECUTION_FAILED', message: 'The model refused the request.', retryable: false };
const summary = {
  taskId,
  taskType: 'reply',
  version: '1',
  ownerId: 'owner-1',
  clientRequestId: 'req-1',
  conversationId,
  createdAt: at,
};
const detail = { ...summary, startedAt: at, updatedAt: at, metadata: { app: 'web' }, attachments: [], waitingOn: [] };
const created = { taskId, clientRequestId: 'req-1' };
const answer = { taskId, suspendId, clientActionId: 'answer-1' };

function event<Type extends EventType>(
  eventId: string,
  type: Type,
  payload: EventPayload<Type>,
): z.input<typeof schemas.TaskEvent> {
  return { type, taskId, eventId: `100000000${eventId}`, createdAt: at, payload };
}

/** A task whose first attempt is withdrawn, so that its text ends as "Grüße 👋". */
const life = {
  started: event('01-0', 'TASK_STARTED', { message: 'Task started' }),
  progress: event('02-0', 'TASK_PROGRESS', { progress: 40, stage: 'draft', message: 'Writing' }),
  'output-withdrawn': event('02-1', 'TASK_OUTPUT', { outputId: '1', name: 'draft', text: 'Hello' }),
  'output-reset': event('03-0', 'TASK_OUTPUT_RESET', { outputId: '1', reason: 'retry' }),
  'output-text': event('04-0', 'TASK_OUTPUT', { outputId: '1', name: 'draft', text: 'Grüße 👋' }),
  'output-data': event('05-0', 'TASK_OUTPUT', { outputId: '2', name: 'sources', data: { count: 2 } }),
  message: event('05-1', 'TASK_MESSAGE', { message: 'Draft ready', level: 'info' }),
  suspended: event('06-0', 'TASK_SUSPENDED', question),
  'action-accepted': event('09-0', 'TASK_ACTION_ACCEPTED', {
    suspendId,
    clientActionId: 'answer-1',
    actionType: 'approve',
    acceptedAt: at,
  }),
  completed: event('11-0', 'TASK_COMPLETED', { result: { sent: true } }),
};

/** Examples of every message. The clients' tests replay them. */
const bulkAction = {
  bulkActionId: 'bulk_5c1e',
  action: 'retry' as const,
  filter: { taskType: 'reply', errorCode: failure.code, endedAfter: at },
  status: 'RUNNING' as const,
  createdBy: 'operator-1',
  createdAt: at,
  total: 300,
  done: 98,
  skipped: 2,
  failed: 0,
  reasons: [{ outcome: 'skipped' as const, reason: 'It was already retried.', count: 2 }],
};

export const fixtures: { [Name in SchemaName]: Record<string, z.input<(typeof schemas)[Name]>> } = {
  CreateTaskRequest: {
    full: {
      clientRequestId: 'req-1',
      taskType: 'reply',
      input: { question: '你好?' },
      metadata: { app: 'web' },
      conversationId,
      startAt: at,
    },
    nulls: { clientRequestId: 'req-1', taskType: 'reply', input: null, metadata: null },
  },
  CreateTaskResponse: {
    accepted: { ...created, status: 'ACCEPTED', deduplicated: false },
    deduplicated: { ...created, status: 'RUNNING', deduplicated: true },
    completed: { ...created, status: 'COMPLETED', deduplicated: false, result: { sent: true } },
    failed: { ...created, status: 'FAILED', deduplicated: false, error: failure },
  },
  TaskDetail: {
    queued: {
      ...summary,
      status: 'ACCEPTED',
      updatedAt: at,
      startAt: later,
      metadata: {},
      cursor: null,
      attachments: [{ name: 'résumé.txt', contentType: 'text/plain', sizeBytes: 5, sha256: 'ab'.repeat(32) }],
      waitingOn: [
        { kind: 'start', until: later },
        { kind: 'concurrency', limit: 2 },
        { kind: 'worker', taskType: 'reply', version: '1' },
      ],
    },
    waiting: {
      ...detail,
      status: 'RUNNING',
      cursor: life.suspended.eventId,
      progress: { progress: 40 },
      waitingOn: [
        { kind: 'question', operationId: '3', name: 'review', question },
        { kind: 'timer', operationId: '4', until: later },
        { kind: 'signal', operationId: '5', signal: 'edit' },
        { kind: 'callback', operationId: '6', name: 'render', until: later },
        { kind: 'child', operationId: '7', taskId: 't80b2e6c4971d35fa' },
      ],
    },
    completed: { ...detail, status: 'COMPLETED', endedAt: at, cursor: life.completed.eventId, result: { sent: true } },
    failed: { ...detail, status: 'FAILED', endedAt: at, cursor: life.completed.eventId, error: failure },
  },
  ListTasksResponse: {
    page: { tasks: [{ ...summary, status: 'RUNNING' }], nextCursor: '41' },
    empty: { tasks: [], nextCursor: null },
    inbox: {
      tasks: [{ ...summary, status: 'RUNNING', tags: ['order:7'], questions: [{ question, answeredBy: 'operator' }] }],
      nextCursor: null,
    },
  },
  RetryTaskRequest: { 'from-step': { clientRequestId: 'req-2', fromStep: 'draft' } },
  TaskTokenRequest: { minute: { ttlSeconds: 60 } },
  TaskTokenResponse: { issued: { taskId, token: 'example-token', expiresAt: later } },
  CancelTaskRequest: { reason: { reason: 'No longer needed' } },
  CancelTaskResponse: {
    requested: { taskId, status: 'CANCELLATION_REQUESTED' },
    terminal: { taskId, status: 'ALREADY_TERMINAL' },
  },
  ActionRequest: {
    approve: { clientActionId: 'answer-1', suspendId, actionType: 'approve', payload: { note: 'Fine' } },
  },
  ActionResponse: {
    accepted: { ...answer, status: 'ACCEPTED' },
    deduplicated: { ...answer, status: 'DEDUPLICATED' },
    resolved: { ...answer, status: 'REJECTED_ALREADY_RESOLVED' },
    expired: { ...answer, status: 'REJECTED_EXPIRED' },
  },
  SignalRequest: { edit: { clientSignalId: 'signal-1', payload: { tone: 'formal' } } },
  SignalResponse: { accepted: { taskId, name: 'edit', clientSignalId: 'signal-1', status: 'ACCEPTED' } },
  CallbackFailureRequest: { error: { name: 'RenderError', message: 'Out of memory' } },
  CallbackResponse: { accepted: { status: 'ACCEPTED' } },
  TaskEvent: {
    ...life,
    'suspension-closed': event('09-0', 'TASK_SUSPENSION_CLOSED', { suspendId, reason: 'expired' }),
    failed: event('11-0', 'TASK_FAILED', failure),
    cancelled: event('11-0', 'TASK_CANCELLED', { reason: 'No longer needed' }),
  },
  PollEventsResponse: {
    'whole-task': { taskId, events: Object.values(life), nextAfterEventId: life.completed.eventId, hasMore: false },
    empty: { taskId, events: [], nextAfterEventId: null, hasMore: false },
  },
  SseHeartbeat: { live: { type: 'HEARTBEAT', taskId, eventId: 'hb-1', createdAt: at, payload: { live: true } } },
  ClientFrame: {
    subscribe: { action: 'subscribe', taskId, lastEventId: life.started.eventId },
    unsubscribe: { action: 'unsubscribe', taskId },
  },
  ControlFrame: {
    confirmed: { type: 'SUBSCRIPTION_CONFIRMED', taskId, replayStartedAfterEventId: null, live: true },
    heartbeat: { type: 'HEARTBEAT', taskId, live: true },
    unsubscribed: { type: 'UNSUBSCRIBED', taskId },
    error: { type: 'SUBSCRIPTION_ERROR', taskId, status: 404, code: 'TASK_NOT_FOUND', message: 'Task not found.' },
  },
  ActiveSessionResponse: {
    active: {
      sessionId: taskId,
      status: 'active',
      cursor: life.progress.eventId,
      conversationId,
      startedAt: atMs,
      lastActivity: atMs,
    },
  },
  ConversationTaskStatusResponse: {
    active: { isActive: true, sessionId: taskId, estimatedCompletion: atMs + 8000, conversationId },
  },
  ListMessagesResponse: {
    'one-turn': {
      messages: [
        { id: 'message-1', role: 'user', parts: [{ type: 'text', text: 'Where is my order?' }] },
        { id: taskId, role: 'assistant', parts: [{ type: 'text', text: 'It left today.', state: 'done' }] },
      ],
      nextCursor: null,
    },
  },
  ListConversationsResponse: {
    one: { conversations: [{ conversationId, taskType: 'support', updatedAt: at }], nextCursor: null },
  },
  ConversationNotFoundResponse: { session: { error: 'No active session found', conversationId } },
  MoveTaskRequest: { version: { version: '2' } },
  MoveTaskResponse: { moved: { taskId, version: '2' } },
  DeleteTasksResponse: { one: { deleted: 1 } },
  ListOperationsResponse: {
    retried: {
      taskId,
      input: { question: '你好?' },
      total: 1,
      nextOffset: null,
      operations: [
        {
          operationId: '1',
          type: 'STEP',
          name: 'draft',
          status: 'SUCCEEDED',
          startedAt: at,
          endedAt: at,
          result: '"Grüße 👋"',
          attempts: [
            { attempt: 1, startedAt: at, endedAt: at, error: { name: 'Error', message: 'Overloaded' } },
            { attempt: 2, startedAt: at, endedAt: at },
          ],
        },
      ],
    },
  },
  ListTaskTypesResponse: {
    one: {
      taskTypes: [
        { taskType: 'reply', versions: [{ version: '1', inputSchema: { type: 'object' }, workers: 2, backlog: 0 }] },
      ],
    },
  },
  PauseResponse: { paused: { taskType: 'reply', paused: true } },
  OverviewResponse: {
    incident: {
      since: at,
      taskTypes: [
        {
          taskType: 'reply',
          paused: true,
          completed: 4700,
          failed: 300,
          cancelled: 0,
          failures: [{ errorCode: failure.code, count: 300 }],
          usage: { inputTokens: 940_000, outputTokens: 310_000 },
          backlog: 41,
          running: 3,
          asking: 2,
        },
      ],
    },
  },
  BulkActionRequest: { count: { clientRequestId: 'req-3', action: 'retry', filter: bulkAction.filter, dryRun: true } },
  BulkActionResponse: { running: bulkAction },
  ListBulkActionsResponse: { one: { bulkActions: [bulkAction] } },
  ListBulkOutcomesResponse: {
    retried: { outcomes: [{ taskId, outcome: 'done', retryTaskId: 't80b2e6c4971d35fa' }], nextOffset: null },
  },
  HealthResponse: { ok: { status: 'ok' } },
  ReadinessResponse: {
    'not-ready': { status: 'not_ready', details: { broker: { ready: false, reason: 'Not connected.' } } },
  },
  ...scheduleFixtures,
  ErrorResponse: {
    'not-found': { code: 'TASK_NOT_FOUND', message: 'Task not found.', details: {}, timestamp: at },
    validation: {
      code: 'REQUEST_VALIDATION_ERROR',
      message: 'input.question: is required',
      timestamp: at,
      details: { errors: [{ path: 'input.question', message: 'is required' }] },
    },
  },
};

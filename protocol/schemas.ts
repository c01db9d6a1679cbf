import { z } from 'zod';
import * as conversations from './conversations.js';
import { errorResponse } from './errors.js';
import { taskEvent } from './events.js';
import { healthResponse, readinessResponse } from './health.js';
import * as inputs from './inputs.js';
import * as operator from './operator.js';
import * as streams from './streams.js';
import * as tasks from './tasks.js';

/** Every message on the wire, under the name that it has in the OpenAPI file and the JSON Schemas. */
export const schemas = {
  CreateTaskRequest: tasks.createTaskRequest,
  CreateTaskResponse: tasks.createTaskResponse,
  TaskDetail: tasks.taskDetail,
  ListTasksResponse: tasks.listTasksResponse,
  RetryTaskRequest: tasks.retryTaskRequest,
  TaskTokenRequest: tasks.taskTokenRequest,
  TaskTokenResponse: tasks.taskTokenResponse,
  CancelTaskRequest: inputs.cancelTaskRequest,
  CancelTaskResponse: inputs.cancelTaskResponse,
  ActionRequest: inputs.actionRequest,
  ActionResponse: inputs.actionResponse,
  SignalRequest: inputs.signalRequest,
  SignalResponse: inputs.signalResponse,
  CallbackFailureRequest: inputs.callbackFailureRequest,
  CallbackResponse: inputs.callbackResponse,
  TaskEvent: taskEvent,
  PollEventsResponse: streams.pollEventsResponse,
  SseHeartbeat: streams.sseHeartbeat,
  ClientFrame: streams.clientFrame,
  ControlFrame: streams.controlFrame,
  ActiveSessionResponse: conversations.activeSessionResponse,
  ConversationTaskStatusResponse: conversations.conversationTaskStatusResponse,
  ConversationNotFoundResponse: conversations.conversationNotFoundResponse,
  MoveTaskRequest: operator.moveTaskRequest,
  MoveTaskResponse: operator.moveTaskResponse,
  DeleteTasksResponse: operator.deleteTasksResponse,
  ListOperationsResponse: operator.listOperationsResponse,
  ListTaskTypesResponse: operator.listTaskTypesResponse,
  HealthResponse: healthResponse,
  ReadinessResponse: readinessResponse,
  ErrorResponse: errorResponse,
};

export type SchemaName = keyof typeof schemas;

export function toJsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(schema, {
    io: 'input',
    // Zod's pattern for a date and its bounds on a safe integer say nothing that the format and type do not.
    override: ({ jsonSchema }) => {
      if (jsonSchema.format === 'date-time') delete jsonSchema.pattern;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
    },
  });
}

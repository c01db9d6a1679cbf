import { z } from 'zod';
import { chosenName, jsonObject, queryInteger, timestamp } from './fields.js';

export const moveTaskRequest = z.strictObject({ version: chosenName });
export const moveTaskResponse = z.strictObject({ taskId: z.string(), version: z.string() });
export const deleteTasksResponse = z.strictObject({ deleted: z.int() });

const operationError = z.strictObject({
  name: z.string(),
  message: z.string(),
  stack: z.string().optional(),
  data: z.string().optional(),
});

export const taskOperation = z.strictObject({
  operationId: z.string(),
  parentId: z.string().optional().describe('The enclosing operation, such as a map or one of its branches.'),
  type: z.enum(['STEP', 'WAIT', 'CONTEXT', 'CALLBACK', 'CHAINED_INVOKE', 'SUSPENSION', 'SIGNAL']),
  subType: z.string().optional(),
  name: z.string().optional(),
  status: z.enum(['STARTED', 'RETRYING', 'SUCCEEDED', 'FAILED', 'TIMED_OUT', 'CANCELLED']),
  startedAt: timestamp,
  endedAt: timestamp.optional(),
  dueAt: timestamp.optional().describe('When a wait ends, an input times out or the next attempt begins.'),
  attempts: z.array(
    z.strictObject({
      attempt: z.int(),
      startedAt: timestamp,
      endedAt: timestamp.optional().describe('Absent while the attempt runs, and if its worker died.'),
      error: operationError.optional(),
    }),
  ),
  result: z.string().optional().describe('The result as stored, usually JSON, cut at 4,096 characters.'),
  resultTruncated: z.boolean().optional(),
  error: operationError.optional(),
  childTaskId: z.string().optional(),
});

export const listOperationsQuery = z.object({
  offset: queryInteger(0, 1_000_000_000, 0),
  limit: queryInteger(1, 10_000, 1000),
});

export const listOperationsResponse = z.strictObject({
  taskId: z.string(),
  input: z.unknown().optional().describe("The task's input. On the first page only."),
  operations: z.array(taskOperation).describe('In the order in which they started.'),
  total: z.int(),
  nextOffset: z.int().nullable(),
});

export const taskTypeInfo = z.strictObject({
  taskType: z.string(),
  versions: z
    .array(
      z.strictObject({
        version: z.string(),
        inputSchema: jsonObject.optional().describe('A JSON Schema.'),
        workers: z.int(),
        backlog: z.int().describe('Tasks that are ready to run and wait for a free worker.'),
      }),
    )
    .describe('Newest first.'),
});

export const listTaskTypesResponse = z.strictObject({ taskTypes: z.array(taskTypeInfo) });

export type MoveTaskResponse = z.infer<typeof moveTaskResponse>;
export type DeleteTasksResponse = z.infer<typeof deleteTasksResponse>;
export type TaskOperation = z.infer<typeof taskOperation>;
export type ListOperationsResponse = z.infer<typeof listOperationsResponse>;
export type TaskTypeInfo = z.infer<typeof taskTypeInfo>;
export type ListTaskTypesResponse = z.infer<typeof listTaskTypesResponse>;

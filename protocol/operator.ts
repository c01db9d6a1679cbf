import { z } from 'zod';
import { errorDetail } from './errors.js';
import { chosenName, jsonObject, queryInteger, timestamp } from './fields.js';

export const moveTaskRequest = z.strictObject({ version: chosenName });
export const moveTaskResponse = z.strictObject({ taskId: z.string(), version: z.string() });
export const deleteTasksResponse = z.strictObject({ deleted: z.int() });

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
      error: errorDetail.optional(),
      logs: z
        .array(z.strictObject({ at: timestamp, level: z.enum(['info', 'warn', 'error']), message: z.string() }))
        .optional()
        .describe('The first 100 lines that it logged, with credentials hidden. A task keeps up to 256 KiB.'),
    }),
  ),
  result: z.string().optional().describe('The result as stored, usually JSON, cut at 4,096 characters.'),
  resultTruncated: z.boolean().optional(),
  error: errorDetail.optional(),
  childTaskId: z.string().optional(),
});

export const listOperationsQuery = z.object({
  offset: queryInteger(0, 1_000_000_000, 0),
  limit: queryInteger(1, 10_000, 1000),
});

export const listOperationsResponse = z.strictObject({
  taskId: z.string(),
  generation: z
    .int()
    .optional()
    .describe(
      'Set once the task has called `ctx.continueWith`. The input and operations are those since the last call.',
    ),
  input: z.unknown().optional().describe("The task's input. On the first page only."),
  operations: z.array(taskOperation).describe('In the order in which they started.'),
  total: z.int(),
  nextOffset: z.int().nullable(),
});

export const taskTypeInfo = z.strictObject({
  taskType: z.string(),
  pausedAt: timestamp.optional().describe('Set while the type is paused.'),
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

export const pauseResponse = z.strictObject({ taskType: z.string(), paused: z.boolean() });

const typeOverview = z.strictObject({
  taskType: z.string(),
  paused: z.boolean(),
  completed: z.int(),
  failed: z.int(),
  cancelled: z.int(),
  failures: z.array(z.strictObject({ errorCode: z.string(), count: z.int() })).describe('Commonest first, up to 20.'),
  usage: z.strictObject({ inputTokens: z.int(), outputTokens: z.int() }).describe('Of the tasks that ended.'),
  backlog: z.int().describe('Tasks that have not started, for whatever reason and however old.'),
  running: z.int().describe('Tasks that have started and not ended, parked ones too.'),
  asking: z.int().describe('Those of the running tasks that have an open question.'),
});

export const overviewResponse = z.strictObject({
  since: timestamp.describe('An hour ago. Tasks that ended are counted from then.'),
  taskTypes: z.array(typeOverview),
});

export type PauseResponse = z.infer<typeof pauseResponse>;
export type OverviewResponse = z.infer<typeof overviewResponse>;
export type MoveTaskResponse = z.infer<typeof moveTaskResponse>;
export type DeleteTasksResponse = z.infer<typeof deleteTasksResponse>;
export type TaskOperation = z.infer<typeof taskOperation>;
export type ListOperationsResponse = z.infer<typeof listOperationsResponse>;
export type TaskTypeInfo = z.infer<typeof taskTypeInfo>;
export type ListTaskTypesResponse = z.infer<typeof listTaskTypesResponse>;

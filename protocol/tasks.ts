import { z } from 'zod';
import { errorDetail } from './errors.js';
import { eventPayloads, taskStatus } from './events.js';
import { chosenName, cursor, jsonObject, queryInteger, timestamp, zonedTime } from './fields.js';

const MAX_PRIORITY = 1000;

// Optional request fields also take null, which TaskBridge's Android SDK sends for an absent one.

export const createTaskRequest = z.strictObject({
  clientRequestId: chosenName.describe('Makes creation idempotent for one owner.'),
  taskType: chosenName,
  input: z.unknown().optional().describe('Any JSON value. Absent or null means `{}`.'),
  metadata: jsonObject.nullish(),
  conversationId: chosenName.nullish(),
  startAt: zonedTime.nullish().describe('The task does not start before this time.'),
  tags: z.array(chosenName).max(10, 'has more than 10 tags').nullish().describe('To find the task by.'),
  priority: z
    .int()
    .min(-MAX_PRIORITY)
    .max(MAX_PRIORITY)
    .nullish()
    .describe("Higher goes first, among one owner's waiting tasks. 0 unless given."),
});

export const taskError = eventPayloads.TASK_FAILED;

export const createTaskResponse = z.strictObject({
  taskId: z.string(),
  status: taskStatus,
  clientRequestId: z.string(),
  deduplicated: z.boolean(),
  result: z.unknown().optional().describe('Only with `Prefer: wait`, if the task completed in time.'),
  error: taskError.optional().describe('Only with `Prefer: wait`, if the task failed or was cancelled in time.'),
});

const operation = { operationId: z.string(), name: z.string().optional() };

export const taskWait = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('start'), until: timestamp }),
  z.strictObject({ kind: z.literal('concurrency'), limit: z.int().optional(), key: z.string().optional() }),
  z.strictObject({ kind: z.literal('turn') }).describe('Every worker is busy, and owners take turns.'),
  z.strictObject({ kind: z.literal('throttle'), ...operation, throttle: z.string() }),
  z.strictObject({ kind: z.literal('worker'), taskType: z.string(), version: z.string().optional() }),
  z.strictObject({ kind: z.literal('paused'), taskType: z.string() }),
  z.strictObject({ kind: z.literal('timer'), ...operation, until: timestamp }),
  z.strictObject({
    kind: z.literal('question'),
    ...operation,
    question: eventPayloads.TASK_SUSPENDED,
    answeredBy: z.enum(['owner', 'operator']).optional().describe('An operator may answer any question.'),
    payloadSchema: jsonObject.optional().describe("Shown to operators only: the JSON Schema of an answer's payload."),
  }),
  z.strictObject({ kind: z.literal('signal'), ...operation, signal: z.string(), until: timestamp.optional() }),
  z.strictObject({
    kind: z.literal('callback'),
    ...operation,
    callbackId: z.string().optional().describe('Shown to operators only: the id is a credential.'),
    until: timestamp.optional(),
  }),
  z.strictObject({ kind: z.literal('child'), ...operation, taskId: z.string() }),
]);

export const taskSummary = z.strictObject({
  taskId: z.string(),
  taskType: z.string(),
  version: z.string().optional(),
  status: taskStatus,
  ownerId: z.string(),
  clientRequestId: z.string(),
  conversationId: z.string().optional(),
  parentTaskId: z.string().optional(),
  retryOfTaskId: z.string().optional(),
  retriedAsTaskId: z.string().optional().describe("The task's first retry."),
  createdAt: timestamp,
  startAt: timestamp.optional(),
  endedAt: timestamp.optional(),
  tags: z.array(z.string()).optional(),
  priority: z.int().optional(),
  errorCode: z.string().optional().describe('Of a task that failed.'),
});

export const attachmentInfo = z.strictObject({
  name: z.string(),
  contentType: z.string(),
  sizeBytes: z.int(),
  sha256: z.string(),
});

const usage = z.strictObject({ inputTokens: z.number(), outputTokens: z.number() });

export const taskDetail = taskSummary.extend({
  startedAt: timestamp.optional(),
  updatedAt: timestamp,
  metadata: jsonObject,
  attachments: z.array(attachmentInfo),
  progress: eventPayloads.TASK_PROGRESS.optional(),
  usage: usage
    .optional()
    .describe("The tokens of an agent's model calls so far, with those of children that have ended."),
  generation: z.int().optional().describe('How often the task has called `ctx.continueWith`. Absent if never.'),
  waitingOn: z.array(taskWait).describe('Empty once the task has ended, and while it only computes.'),
  cursor: cursor.nullable().describe('The id of the last event, or null before the first.'),
  result: z.unknown().optional(),
  error: taskError.optional().describe('For a cancelled task, the code is TASK_CANCELLED and the message its reason.'),
  errorDetail: errorDetail.optional().describe('Shown to operators only: what a failed task threw, with its causes.'),
});

/** A task matches if it meets every field. */
export const taskFilter = z.strictObject({
  status: taskStatus.optional(),
  taskType: chosenName.optional(),
  conversationId: chosenName.optional(),
  ownerId: chosenName.optional().describe('Operators only. Without it, an operator sees every owner.'),
  tag: chosenName.optional(),
  errorCode: chosenName.optional().describe('Tasks that failed with this code.'),
  waitingOn: z
    .enum(['question', 'code', 'paused'])
    .optional()
    .describe('An answer, a deploy of matching code, or the end of a pause of its type.'),
  createdAfter: zonedTime.optional().describe('At or after this time.'),
  createdBefore: zonedTime.optional(),
  endedAfter: zonedTime.optional().describe('At or after this time.'),
  endedBefore: zonedTime.optional(),
});

export const listTasksQuery = z.object({
  ...taskFilter.shape,
  limit: queryInteger(1, 200, 50),
  cursor: z.string().max(255).optional().describe('The `nextCursor` of the page before.'),
});

const openQuestion = z.strictObject({
  question: eventPayloads.TASK_SUSPENDED,
  answeredBy: z.enum(['owner', 'operator']),
  payloadSchema: jsonObject.optional().describe("The JSON Schema that an answer's payload must meet."),
});

const listedTask = taskSummary.extend({
  questions: z.array(openQuestion).optional().describe('With `waitingOn=question`: the open ones, up to 20.'),
});

export const listTasksResponse = z.strictObject({
  tasks: z.array(listedTask),
  nextCursor: z.string().nullable().describe('Null on the last page. A page may be short without being the last.'),
});

export const retryTaskRequest = z.strictObject({
  clientRequestId: chosenName,
  fromStep: z.string().min(1).nullish().describe('The name or id of the first step to run again.'),
});

export const taskTokenRequest = z.strictObject({
  ttlSeconds: z.int().min(1).max(3600).nullish().describe('300 unless given.'),
});

export const taskTokenResponse = z.strictObject({ taskId: z.string(), token: z.string(), expiresAt: timestamp });

export type CreateTaskResponse = z.infer<typeof createTaskResponse>;
export type TaskError = z.infer<typeof taskError>;
export type Usage = z.infer<typeof usage>;
export type TaskWait = z.infer<typeof taskWait>;
/** A task as a list shows it. */
export type TaskSummary = z.infer<typeof taskSummary>;
/** One task, with its progress, what it waits on, and its result or error. */
export type TaskDetail = z.infer<typeof taskDetail>;
/** Picks tasks for a list or a bulk action. */
export type TaskFilter = z.infer<typeof taskFilter>;
export type OpenQuestion = z.infer<typeof openQuestion>;
export type ListTasksQuery = Partial<z.infer<typeof listTasksQuery>>;
export type ListTasksResponse = z.infer<typeof listTasksResponse>;
export type TaskTokenResponse = z.infer<typeof taskTokenResponse>;

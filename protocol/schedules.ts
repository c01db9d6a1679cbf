import { z } from 'zod';
import { taskStatus } from './events.js';
import { chosenName, jsonObject, queryInteger, timestamp } from './fields.js';
import { createTaskRequest } from './tasks.js';

const overlap = z.enum(['skip', 'allow']);

export const schedulePath = z.object({ scheduleId: chosenName });

export const scheduleQuery = z.strictObject({
  ownerId: chosenName.optional().describe("Operators only: whose schedule. The caller's unless given."),
});

export const listSchedulesQuery = z.strictObject({
  ownerId: chosenName.optional().describe('Operators only. Without it, an operator sees every owner.'),
  limit: queryInteger(1, 200, 100),
  cursor: z.string().max(255).optional().describe('The `nextCursor` of the page before.'),
});

export const putScheduleRequest = createTaskRequest.omit({ clientRequestId: true, startAt: true }).extend({
  cron: z.string().max(255).describe('Five fields, such as `0 9 * * MON-FRI`, or six that begin with seconds.'),
  timeZone: z.string().max(255).nullish().describe('An IANA name such as `Europe/Paris`. UTC unless given.'),
  overlap: overlap.nullish().describe('`skip`, the default, passes over a tick while the last task is unfinished.'),
  paused: z.boolean().nullish().describe('Unless given, a schedule that exists stays as it is.'),
});

export const runScheduleRequest = z.strictObject({
  clientRequestId: chosenName.describe('Makes the run idempotent for one schedule.'),
});

const scheduleRun = z.strictObject({
  scheduledAt: timestamp,
  manual: z.boolean().optional().describe('Asked for, and not a tick.'),
  taskId: z.string().optional().describe('Absent if the tick was skipped.'),
  status: taskStatus.optional().describe('Absent once the task is removed.'),
  skipped: z.string().optional().describe('Why no task was started.'),
});

export const scheduleResponse = z.strictObject({
  scheduleId: z.string(),
  ownerId: z.string(),
  source: z.enum(['api', 'code']).describe("`code` is a task type's own `cron`, which only a deploy changes."),
  cron: z.string(),
  timeZone: z.string(),
  taskType: z.string(),
  input: z.unknown(),
  metadata: jsonObject.optional(),
  conversationId: z.string().optional(),
  tags: z.array(z.string()).optional(),
  priority: z.int().optional(),
  overlap,
  paused: z.boolean(),
  createdAt: timestamp.optional(),
  updatedAt: timestamp.optional(),
  nextRuns: z.array(timestamp).describe('The next three ticks. None while it is paused.'),
  lastRuns: z.array(scheduleRun).describe('The last ten, newest first. In a list, only the newest has its `status`.'),
});

export const listSchedulesResponse = z.strictObject({
  schedules: z.array(scheduleResponse),
  nextCursor: z.string().nullable().describe('Null on the last page. A page may be short without being the last.'),
});

export const deleteScheduleResponse = z.strictObject({
  deleted: z.boolean().describe('False if there was no such schedule.'),
});

export type ScheduleRun = z.infer<typeof scheduleRun>;
/** A schedule as it is read, with its next and last runs. */
export type Schedule = z.infer<typeof scheduleResponse>;
export type ListSchedulesQuery = Partial<z.infer<typeof listSchedulesQuery>>;
export type ListSchedulesResponse = z.infer<typeof listSchedulesResponse>;
export type DeleteScheduleResponse = z.infer<typeof deleteScheduleResponse>;

import { z } from 'zod';
import { jsonObject, timestamp } from './fields.js';

export const suspensionKind = z.enum(['USER_ACTION_REQUIRED', 'EXTERNAL_CONFIRMATION_PENDING', 'SYSTEM_PAUSED']);
export const messageLevel = z.enum(['info', 'warning', 'debug']);
export const taskStatus = z.enum(['ACCEPTED', 'RUNNING', 'COMPLETED', 'FAILED', 'CANCELLED']);

/** The payloads of TaskBridge's eight types are closed: its clients refuse a field that they do not know. */
export const eventPayloads = {
  TASK_STARTED: z.strictObject({ message: z.string().optional() }),
  TASK_PROGRESS: z.strictObject({
    progress: z.number().min(0).max(100),
    stage: z.string().optional(),
    message: z.string().optional(),
  }),
  TASK_MESSAGE: z.strictObject({ message: z.string(), level: messageLevel.optional() }),
  TASK_SUSPENDED: z.strictObject({
    suspendId: z.string(),
    kind: suspensionKind,
    reasonCode: z.string(),
    allowedActions: z.array(z.string()).min(1),
    schemaVersion: z.int().min(1),
    expiresAt: timestamp.nullable().optional(),
    uiHints: jsonObject.optional(),
    interaction: jsonObject.optional(),
  }),
  TASK_ACTION_ACCEPTED: z.strictObject({
    suspendId: z.string(),
    clientActionId: z.string(),
    actionType: z.string(),
    acceptedAt: timestamp,
  }),
  TASK_COMPLETED: z.strictObject({
    result: z.unknown(),
    message: z.string().optional().describe("The result's `message`, if that is text."),
  }),
  TASK_FAILED: z.strictObject({ code: z.string(), message: z.string(), retryable: z.boolean() }),
  TASK_CANCELLED: z.strictObject({ reason: z.string(), message: z.string().optional() }),
  TASK_OUTPUT: z.union([
    z.strictObject({ outputId: z.string(), name: z.string(), text: z.string() }),
    z.strictObject({ outputId: z.string(), name: z.string(), data: z.unknown() }),
  ]),
  TASK_OUTPUT_RESET: z.strictObject({ outputId: z.string(), reason: z.string() }),
  TASK_SUSPENSION_CLOSED: z.strictObject({ suspendId: z.string(), reason: z.enum(['expired', 'withdrawn']) }),
};

export const taskEvent = z.union(
  Object.entries(eventPayloads).map(([type, payload]) =>
    z
      .strictObject({ type: z.literal(type), taskId: z.string(), eventId: z.string(), createdAt: timestamp, payload })
      .meta({ title: type }),
  ),
);

export type SuspensionKind = z.infer<typeof suspensionKind>;
export type MessageLevel = z.infer<typeof messageLevel>;
/** Where a task stands. One that is parked is still `RUNNING`. */
export type TaskStatus = z.infer<typeof taskStatus>;
export type EventType = keyof typeof eventPayloads;
export type EventPayload<Type extends EventType> = z.infer<(typeof eventPayloads)[Type]>;

/** One event of a task's stream. `type` decides the `payload`, and `eventId` is the cursor to resume from. */
export type TaskEvent = {
  [Type in EventType]: { type: Type; taskId: string; eventId: string; createdAt: string; payload: EventPayload<Type> };
}[EventType];

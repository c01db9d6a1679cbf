import { z } from 'zod';
import { eventPayloads } from './events.js';
import { jsonObject, queryInteger, timestamp } from './fields.js';
import { taskError } from './tasks.js';

const webhookType = z.enum(['task.completed', 'task.failed', 'task.cancelled', 'task.question']);

/** What the orchestrator posts to `--webhook-url`. */
export const webhookRequest = z.strictObject({
  type: webhookType,
  timestamp: timestamp.describe('When the task ended or asked.'),
  data: z.strictObject({
    taskId: z.string(),
    taskType: z.string(),
    ownerId: z.string(),
    clientRequestId: z.string(),
    conversationId: z.string().optional(),
    parentTaskId: z.string().optional(),
    tags: z.array(z.string()).optional(),
    metadata: jsonObject.optional(),
    result: z.unknown().optional(),
    error: taskError.optional(),
    question: eventPayloads.TASK_SUSPENDED.optional(),
    answeredBy: z.enum(['owner', 'operator']).optional(),
    omitted: z.array(z.string()).optional().describe('The fields that were too large. Read the task for them.'),
  }),
});

export const webhookDeliveryResponse = z.strictObject({
  webhookId: z.string().describe('The `webhook-id` header of every attempt.'),
  type: webhookType,
  taskId: z.string(),
  taskType: z.string(),
  status: z.enum(['PENDING', 'RETRYING', 'FAILED']).describe('`FAILED` is not tried again unless an operator asks.'),
  createdAt: timestamp,
  attempts: z.int(),
  lastAttemptAt: timestamp.optional(),
  lastError: z.string().optional(),
  nextAttemptAt: timestamp.optional(),
});

export const listWebhookDeliveriesQuery = z.strictObject({
  limit: queryInteger(1, 200, 50),
  cursor: z.string().max(255).optional().describe('The `nextCursor` of the page before.'),
});

export const listWebhookDeliveriesResponse = z.strictObject({
  deliveries: z.array(webhookDeliveryResponse).describe('Those not delivered, the one tried longest ago first.'),
  total: z.int(),
  nextCursor: z.string().nullable(),
});

/** The body of a webhook: a task has ended, or has asked a question. */
export type WebhookEvent = z.infer<typeof webhookRequest>;
/** A webhook that has not been delivered, with its attempts and last error. */
export type WebhookDelivery = z.infer<typeof webhookDeliveryResponse>;
export type ListWebhookDeliveriesQuery = Partial<z.infer<typeof listWebhookDeliveriesQuery>>;
export type ListWebhookDeliveriesResponse = z.infer<typeof listWebhookDeliveriesResponse>;

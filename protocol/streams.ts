import { z } from 'zod';
import { taskEvent } from './events.js';
import { cursor, queryInteger, timestamp } from './fields.js';

export const pollEventsQuery = z.object({
  afterEventId: cursor.optional(),
  waitTimeoutMs: queryInteger(0, 60_000, 0).describe('How long to wait for an event. Alias: `wait_timeout_ms`.'),
  maxEvents: queryInteger(1, 500, 100).describe('Alias: `limit`.'),
});

/** @public Published by `schemas.ts`, by its name. */
export const pollEventsResponse = z.strictObject({
  taskId: z.string(),
  events: z.array(taskEvent),
  nextAfterEventId: cursor.nullable(),
  hasMore: z.boolean(),
});

export const eventStreamQuery = z.object({ lastEventId: cursor.optional() });

/** A data frame with no `id:` line, since the Android SDK does not count comments as signs of life. */
export const sseHeartbeat = z.strictObject({
  type: z.literal('HEARTBEAT'),
  taskId: z.string(),
  eventId: z.string().regex(/^hb-/),
  createdAt: timestamp,
  payload: z.strictObject({ live: z.literal(true) }),
});

export const socketQuery = z.object({
  multiplex: z.literal('1').optional().describe('Allows many subscriptions and `unsubscribe`, and stays open.'),
});

export const subscribeFrame = z.strictObject({
  action: z.literal('subscribe'),
  taskId: z.string().min(1).max(255),
  lastEventId: cursor.nullish(),
});

/** Multiplexed sockets only. */
export const unsubscribeFrame = z.strictObject({
  action: z.literal('unsubscribe'),
  taskId: z.string().min(1).max(255),
});

export const clientFrame = z.discriminatedUnion('action', [subscribeFrame, unsubscribeFrame]);

export const subscriptionConfirmedFrame = z.strictObject({
  type: z.literal('SUBSCRIPTION_CONFIRMED'),
  taskId: z.string(),
  replayStartedAfterEventId: cursor.nullable(),
  live: z.boolean().describe('False if the cursor is at the terminal event, so that nothing follows.'),
});

export const heartbeatFrame = z.strictObject({
  type: z.literal('HEARTBEAT'),
  taskId: z.string(),
  live: z.boolean(),
});

/** Multiplexed sockets only. */
export const unsubscribedFrame = z.strictObject({ type: z.literal('UNSUBSCRIBED'), taskId: z.string() });

/** Multiplexed sockets only: one subscription failed, with the status and code that HTTP would give. The rest go on. */
export const subscriptionErrorFrame = z.strictObject({
  type: z.literal('SUBSCRIPTION_ERROR'),
  taskId: z.string(),
  status: z.int(),
  code: z.string(),
  message: z.string(),
  retryAfterSeconds: z.number().optional(),
});

export const controlFrame = z.discriminatedUnion('type', [
  subscriptionConfirmedFrame,
  heartbeatFrame,
  unsubscribedFrame,
  subscriptionErrorFrame,
]);

export type SseHeartbeat = z.infer<typeof sseHeartbeat>;
export type ClientFrame = z.infer<typeof clientFrame>;
export type ControlFrame = z.infer<typeof controlFrame>;

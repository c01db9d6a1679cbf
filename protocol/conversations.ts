import { z } from 'zod';
import { cursor, epochMs } from './fields.js';

const sessionId = z.string().describe("The id of the conversation's newest task.");

export const activeSessionResponse = z.strictObject({
  sessionId,
  status: z.enum(['active', 'idle', 'completed']),
  cursor: cursor.describe('The id of the last event, or `0-0`, which reads from the start.'),
  conversationId: z.string(),
  startedAt: epochMs,
  lastActivity: epochMs,
});

export const conversationTaskStatusResponse = z.strictObject({
  isActive: z.boolean(),
  sessionId,
  estimatedCompletion: epochMs,
  conversationId: z.string(),
});

export const conversationNotFoundResponse = z.strictObject({ error: z.string(), conversationId: z.string() });

export type ActiveSessionResponse = z.infer<typeof activeSessionResponse>;
export type ConversationTaskStatusResponse = z.infer<typeof conversationTaskStatusResponse>;
export type ConversationNotFoundResponse = z.infer<typeof conversationNotFoundResponse>;

import { z } from 'zod';
import { chosenName, cursor, epochMs, queryInteger, timestamp } from './fields.js';

const sessionId = z.string().describe("The id of the conversation's newest unfinished task, or else of its newest.");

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

export const conversationPath = z.object({ conversationId: chosenName });

export const conversationQuery = z.object({
  ownerId: chosenName.optional().describe("The conversation's owner, if that is not the caller."),
});

export const conversationTaskQuery = conversationQuery.extend({
  pick: z
    .enum(['unfinished', 'newest'])
    .default('unfinished')
    .describe('With `newest`, the newest task is described even if it has ended and an older one has not.'),
});

export const conversationPageQuery = conversationQuery.extend({
  limit: queryInteger(1, 200, 50).describe('Of conversations, or of turns, which have two messages each.'),
  cursor: z.string().max(255).optional().describe('The `nextCursor` of the page before.'),
});

const chatMessage = z
  .strictObject({
    id: z.string(),
    role: z.enum(['user', 'assistant']),
    metadata: z.unknown().optional(),
    parts: z.array(z.looseObject({ type: z.string() })),
  })
  .describe("The AI SDK's UIMessage. An assistant's has the id of its task.");

export const listMessagesResponse = z.strictObject({
  messages: z.array(chatMessage).describe('Oldest first.'),
  nextCursor: z.string().nullable().describe('For the turns before these. Null if there are none.'),
});

export const listConversationsResponse = z.strictObject({
  conversations: z.array(z.strictObject({ conversationId: z.string(), taskType: z.string(), updatedAt: timestamp })),
  nextCursor: z.string().nullable().describe('Null on the last page.'),
});

export type ChatMessage = z.infer<typeof chatMessage>;
export type ConversationPageQuery = Partial<z.infer<typeof conversationPageQuery>>;
export type ListMessagesResponse = z.infer<typeof listMessagesResponse>;
export type ListConversationsResponse = z.infer<typeof listConversationsResponse>;
export type ActiveSessionResponse = z.infer<typeof activeSessionResponse>;
export type ConversationTaskStatusResponse = z.infer<typeof conversationTaskStatusResponse>;
export type ConversationNotFoundResponse = z.infer<typeof conversationNotFoundResponse>;

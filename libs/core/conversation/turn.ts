import { z } from 'zod';
import type { ChatMessage } from '../../../protocol/conversations.js';
import { chosenName } from '../../../protocol/fields.js';
import { wellFormed } from '../safe-text.js';

/** What a running turn does when the next message of its conversation arrives. */
export const FOLLOW_UPS = ['steer', 'interrupt', 'queue', 'reject'] as const;
export type FollowUp = (typeof FOLLOW_UPS)[number];

/** Marks a task as one turn of its conversation. */
export interface Turn {
  /** The id of the user's message. A retry keeps it. */
  messageId: string;
  /** The id of the message that this one edits, or whose answer it writes again. */
  replaces?: string;
  followUp: FollowUp;
}

const MAX_TEXT_LENGTH = 200_000;
const MAX_PARTS = 50;

const text = z
  .string()
  .max(MAX_TEXT_LENGTH, `is over the limit of ${MAX_TEXT_LENGTH} characters`)
  // Providers refuse half of a surrogate pair, and would go on to refuse every later turn of the conversation.
  .transform(wellFormed);

const part = z.discriminatedUnion(
  'type',
  [
    z.strictObject({ type: z.literal('text'), text, state: z.enum(['streaming', 'done']).optional() }),
    z.strictObject({
      type: z.literal('file'),
      mediaType: chosenName,
      filename: chosenName.optional(),
      url: z.string().refine((url) => /^(data:[^,]*,|https:)/i.test(url) && URL.canParse(url), {
        error: 'must be a data: or https: URL',
      }),
    }),
  ],
  { error: 'must be "text" or "file": only the server adds tool results and approvals to a conversation' },
);

const textLength = (parts: readonly z.infer<typeof part>[]): number =>
  parts.reduce((sum, each) => sum + (each.type === 'text' ? each.text.length : 0), 0);

const userMessage = z.strictObject({
  id: chosenName.optional(),
  role: z.literal('user', 'must be "user": only the server adds other messages to a conversation'),
  metadata: z.unknown().optional(),
  parts: z
    .array(part)
    .max(MAX_PARTS, `has more than ${MAX_PARTS} parts`)
    .refine((parts) => parts.some((each) => each.type === 'file' || each.text.trim() !== ''), 'is empty')
    .refine((parts) => textLength(parts) <= MAX_TEXT_LENGTH, `is over the limit of ${MAX_TEXT_LENGTH} characters`),
});

/** The input of an agent's task. Text is read as a message of one part. */
export const turnInput = z.strictObject({
  message: z.preprocess(
    (given) => (typeof given === 'string' ? { role: 'user', parts: [{ type: 'text', text: given }] } : given),
    userMessage,
  ),
  replaces: chosenName.nullish(),
  /** Set by a parent agent: the name under which it listens to this one. */
  relay: z.string().optional(),
});

export type TurnInput = z.output<typeof turnInput>;

/** Loose on purpose: a JSON Schema's verdict on a union cannot say what is wrong, and `turnInput` can. */
export const turnInputJsonSchema = {
  type: 'object',
  properties: {
    message: { type: ['string', 'object'], description: "Text, or a user's UIMessage." },
    replaces: { type: ['string', 'null'], description: 'The id of an earlier message, to edit it or answer it again.' },
  },
  required: ['message'],
  additionalProperties: false,
};

export function turnOf(taskId: string, { message, replaces }: TurnInput, followUp: FollowUp): Turn {
  return { messageId: message.id ?? `${taskId}-user`, replaces: replaces ?? undefined, followUp };
}

export function userMessageOf({ messageId }: Turn, input: unknown): ChatMessage {
  return { ...turnInput.parse(input).message, id: messageId };
}

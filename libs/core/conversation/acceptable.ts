// Every turn sends the whole history, so one message that a provider refuses would end its conversation for good.
import { wellFormed } from '../safe-text.js';

export interface PromptMessage {
  role: string;
  content: string | { type: string; [field: string]: unknown }[];
}

export const UNREADABLE_FILE = { type: 'text', text: '[A file that could not be read]' };
const KEPT_LENGTH = 2000;

export const isBlank = ({ type, text }: { type: string; text?: unknown }): boolean =>
  type === 'text' && !String(text).trim();

/** Leaves out a provider's own call that never got its result, and a reply that then says and does nothing. */
export function withoutLooseEnds(messages: readonly PromptMessage[]): PromptMessage[] {
  const parts = messages.flatMap(({ content }) => (typeof content === 'string' ? [] : content));
  const answered = new Set(parts.filter(({ type }) => type === 'tool-result').map(({ toolCallId }) => toolCallId));
  return messages.flatMap((message) => {
    if (message.role !== 'assistant' || typeof message.content === 'string') return message;
    const content = message.content.filter(({ type, toolCallId }) => type !== 'tool-call' || answered.has(toolCallId));
    return content.every((part) => part.type === 'reasoning' || isBlank(part)) ? [] : { ...message, content };
  });
}

/** For turns that end in a refusal. The cause is among what the model has not answered, so all of that is cut down. */
export function shortenUnanswered(turns: PromptMessage[][]): void {
  for (let at = turns.length - 1; at >= 0; at--) {
    const messages = turns[at] ?? [];
    const reply = messages.findLastIndex(({ role }) => role === 'assistant');
    turns[at] = messages.map((message, place) => (place > reply ? shortened(message) : message));
    if (reply >= 0) return;
  }
}

function shortened(message: PromptMessage): PromptMessage {
  // A summary or a reminder, which no user or tool wrote.
  if (typeof message.content === 'string') return message;
  const content = message.content.map((part) => {
    if (part.type === 'text') return { ...part, text: shortText(String(part.text)) };
    return part.type === 'tool-result' ? { ...part, output: shortResult(part.output) } : UNREADABLE_FILE;
  });
  return { ...message, content };
}

/** A tool's result as text of a length that any model takes. */
export function shortResult(result: unknown): unknown {
  const { type, value } = result as { type: string; value?: unknown };
  if (value === undefined) return result;
  const text = shortText(typeof value === 'string' ? value : JSON.stringify(value));
  return { type: type.startsWith('error') ? 'error-text' : 'text', value: text };
}

function shortText(text: string): string {
  const note = '… [The rest was left out, since the model could not take it.]';
  return wellFormed(text.length > KEPT_LENGTH ? text.slice(0, KEPT_LENGTH - note.length) + note : text);
}

// The AI SDK checks every message of every call against a schema, which in a long conversation takes most of a turn's
// time. The commonest shapes are checked here instead, more strictly than it would, and all others are left to it.
import type { ModelMessage } from 'ai';

type Fields = Record<string, unknown>;

const MAX_DEPTH = 50;

/** The messages that the AI SDK must still check. It refuses an empty list, and acts on approvals in the last message. */
export function leftToCheck(messages: readonly ModelMessage[]): ModelMessage[] {
  if (!isPlain(messages.at(-1))) return [...messages];
  return messages.filter((message, at) => at === messages.length - 1 || !isPlain(message));
}

function isPlain(message: unknown): boolean {
  if (!isFields(message) || !hasPlainOptions(message)) return false;
  const { role, content } = message;
  if (typeof content === 'string') return role === 'user' || role === 'assistant';
  return Array.isArray(content) && content.length > 0 && content.every((part) => isPlainPart(role, part));
}

function isPlainPart(role: unknown, part: unknown): boolean {
  if (!isFields(part) || !hasPlainOptions(part)) return false;
  const { type, text, toolCallId, toolName, input, output, providerExecuted = false } = part;
  if (type === 'text') return (role === 'user' || role === 'assistant') && typeof text === 'string';
  if (type === 'reasoning') return role === 'assistant' && typeof text === 'string';
  if (typeof toolCallId !== 'string' || typeof toolName !== 'string') return false;
  if (type === 'tool-call') return role === 'assistant' && typeof providerExecuted === 'boolean' && isJson(input);
  if (type !== 'tool-result' || role !== 'tool' || !isFields(output) || !hasPlainOptions(output)) return false;
  if (output.type === 'json') return isJson(output.value);
  return (output.type === 'text' || output.type === 'error-text') && typeof output.value === 'string';
}

function hasPlainOptions({ providerOptions: options }: Fields): boolean {
  return options === undefined || (isFields(options) && Object.values(options).every(isFields) && isJson(options));
}

function isJson(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object')
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  if (value === null) return true;
  const members = Array.isArray(value) ? [...value] : isFields(value) && Object.values(value);
  return members !== false && depth < MAX_DEPTH && members.every((member) => isJson(member, depth + 1));
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

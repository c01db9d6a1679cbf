// What an agent's loop checkpoints, and how that is read back as messages for a model. The loop never writes the
// history itself, because a turn can end with no handler running. The shapes are the AI SDK's, as plain JSON.
import type { ChatMessage } from '../../../protocol/conversations.js';
import type { TaskEvent } from '../../../protocol/events.js';
import type { Entry } from '../commit.js';
import { operationsOf, type RecordedOperation } from '../operations.js';
import { isBlank, shortResult, UNREADABLE_FILE, withoutLooseEnds, type PromptMessage } from './acceptable.js';

export type { PromptMessage };

export const MODEL_STEP = 'model';
export const COMPACT_STEP = 'compact';
/** The subtypes of the context around a tool call. */
export const TOOL_CONTEXT = 'Tool';
export const SUB_AGENT_CONTEXT = 'SubAgent';
/** The subtype of the context in which a sub-agent has its parent ask a question. */
export const RELAYED_QUESTION = 'RelayedQuestion';

/** The failures that say that the provider, or a throttle, will never take these messages. */
const REFUSALS = ['MODEL_INPUT_TOO_LONG', 'MODEL_REQUEST_REFUSED', 'LIMIT_EXCEEDED'];

export const NOT_RUN = 'The tool was not run.';
export const OUTCOME_UNKNOWN =
  'The tool was cut off while it ran, so its outcome is unknown. It may have taken effect. Do not repeat it without checking.';

export interface ToolCall {
  toolCallId: string;
  toolName: string;
  input: unknown;
}

/** The value of a tool call's context, and of the last step in it. */
export type ToolOutcome =
  | { state: 'done'; output: unknown; forModel?: unknown }
  | { state: 'error'; error: string }
  | { state: 'denied'; reason?: string; withdrawn?: true };

/** The value of a model step: only what it added. Its tool calls are the operations that follow it, in order. */
export interface ModelReply {
  message?: PromptMessage;
  calls: ToolCall[];
}

/** A tool call that someone approved, and that began to run. */
export interface ApprovedCall {
  toolName: string;
  input: unknown;
  result: unknown;
}

/** What one turn adds to its conversation. */
export interface TurnPart {
  user: ChatMessage;
  assistant: ChatMessage;
  messages: PromptMessage[];
  approved: ApprovedCall[];
  /** The provider would not take the turn's last prompt. */
  refused?: true;
}

function resultOf(outcome: ToolOutcome): unknown {
  switch (outcome.state) {
    case 'error':
      return { type: 'error-text', value: outcome.error };
    case 'denied':
      return { type: 'execution-denied', reason: outcome.reason };
    case 'done': {
      const { forModel, output = null } = outcome;
      return forModel ?? { type: typeof output === 'string' ? 'text' : 'json', value: output };
    }
  }
}

/** The model's message, then one result for each of its calls. Providers refuse a call that has none. */
export function messagesOf({ message, calls }: ModelReply, outcomes: readonly ToolOutcome[]): PromptMessage[] {
  const content = calls.map(({ toolCallId, toolName }, at) => {
    const output = resultOf(outcomes[at] ?? { state: 'error', error: NOT_RUN });
    return { type: 'tool-result', toolCallId, toolName, output };
  });
  return [...(message ? [message] : []), ...(content.length > 0 ? [{ role: 'tool', content }] : [])];
}

export function promptMessageOf({ parts }: Pick<ChatMessage, 'parts'>, withFiles = true): PromptMessage {
  const content = parts
    .filter((part) => !isBlank(part))
    .map(({ type, text, url, mediaType, filename }) => {
      if (type === 'text') return { type, text };
      return withFiles ? { type, data: url, mediaType, filename } : UNREADABLE_FILE;
    });
  return { role: 'user', content };
}

export interface EndedTurn {
  user: ChatMessage;
  assistant: ChatMessage;
  entries: readonly Entry[];
  events: readonly TaskEvent[];
}

/** `summary` stands for all the turns before this one, if this turn compacted them. */
export function partOf({ user, assistant, entries, events }: EndedTurn): { part: TurnPart; summary?: PromptMessage[] } {
  const operations = operationsOf(entries);
  const byId = new Map(operations.map((operation) => [operation.id, operation]));
  const children = new Map<string | undefined, RecordedOperation[]>();
  for (const operation of operations) {
    if (!children.get(operation.parentId)?.push(operation)) children.set(operation.parentId, [operation]);
  }
  const inside = (operation?: RecordedOperation): RecordedOperation[] =>
    (operation && children.get(operation.id)) ?? [];
  const wasApproved = (operation: RecordedOperation): boolean =>
    operation.type === 'SUSPENSION'
      ? valueOf<{ actionType: string }>(operation)?.actionType === 'approve'
      : inside(operation).some(wasApproved);

  const messages: PromptMessage[] = [];
  const approved: ApprovedCall[] = [];
  const steps = children.get(undefined)?.filter(({ type }) => type === 'STEP') ?? [];
  for (const step of steps.filter(({ name }) => name === MODEL_STEP)) {
    const reply = valueOf<ModelReply>(step) ?? cutOffReply(step.id, events);
    const outcomes = reply.calls.map(({ toolName, input }, at) => {
      const context = byId.get(String(Number(step.id) + 1 + at));
      const outcome = valueOf<ToolOutcome>(context) ?? unfinishedOutcome(inside(context));
      const ran = outcome.state === 'done' || (outcome.state === 'error' && outcome.error !== NOT_RUN);
      if (ran && context && wasApproved(context))
        approved.push({ toolName, input, result: shortResult(resultOf(outcome)) });
      return outcome;
    });
    messages.push(...messagesOf(reply, outcomes));
  }
  // A file that the model refused would otherwise fail every later turn too.
  const end = events.at(-1);
  const opening = promptMessageOf(user, messages.length > 0 || end?.type !== 'TASK_FAILED');
  const refused = (end?.type === 'TASK_FAILED' && REFUSALS.includes(end.payload.code)) || undefined;
  return {
    part: { user, assistant, messages: [opening, ...withoutLooseEnds(messages)], approved, refused },
    summary: valueOf<{ messages: PromptMessage[] }>(steps.find(({ name }) => name === COMPACT_STEP))?.messages,
  };
}

function valueOf<Value>(operation: RecordedOperation | undefined): Value | undefined {
  return operation?.status === 'SUCCEEDED' && operation.value !== undefined ? JSON.parse(operation.value) : undefined;
}

/** The turn ended in the middle of this tool call. */
function unfinishedOutcome(operations: readonly RecordedOperation[]): ToolOutcome {
  const work = operations.filter(({ type }) => type !== 'SUSPENSION');
  const last = work.at(-1);
  const finished = last?.type === 'STEP' ? valueOf<ToolOutcome>(last) : undefined;
  return finished ?? { state: 'error', error: last ? OUTCOME_UNKNOWN : NOT_RUN };
}

/** Someone who pressed Stop has read the text so far, so the model is told of it too. */
function cutOffReply(stepId: string, events: readonly TaskEvent[]): ModelReply {
  let text = '';
  for (const { type, payload } of events) {
    if (type === 'TASK_OUTPUT_RESET' && payload.outputId === stepId) text = '';
    if (type === 'TASK_OUTPUT' && payload.outputId === stepId && 'text' in payload) text += payload.text;
  }
  const content = [{ type: 'text', text: text.replace(/\p{Surrogate}$/u, '') }];
  return { message: text.trim() ? { role: 'assistant', content } : undefined, calls: [] };
}

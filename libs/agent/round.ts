import type { FinishReason, LanguageModelUsage, ProviderMetadata, StepResult, ToolSet } from 'ai';
import type { Usage } from '../../protocol/tasks.js';
import { messagesOf, type ModelReply, type ToolCall, type ToolOutcome } from '../core/conversation/transcript.js';
import type { ToolKind } from './tools.js';

/** A tool call, with all that user code decided about it. A replay follows this, whatever that code says by then. */
export interface PlannedCall extends ToolCall {
  kind: ToolKind;
  /** Set if the tool's schema made something of the input that JSON would change, such as a `Date`. */
  exactInput?: unknown;
  needsApproval?: true;
  /** Set for a call that is settled without running, such as one with arguments that do not fit. */
  outcome?: ToolOutcome;
  /** The AI SDK repeats these on the chunk with the call's result. */
  labels: { dynamic?: true; providerMetadata?: ProviderMetadata; toolMetadata?: object };
}

/** The value of a model step. */
export interface Reply extends ModelReply {
  calls: PlannedCall[];
  startedAt: number;
  finishReason: FinishReason;
  usage: LanguageModelUsage;
  /** Of all the step's attempts. */
  spent: Usage;
  model: { provider: string; modelId: string };
  providerMetadata?: ProviderMetadata;
  output?: unknown;
  /** What `prepareStep` changed for the rest of the turn. */
  carried?: Record<string, unknown>;
}

export type CallOutcome = ToolOutcome & { spent?: Usage };

/** One model call and the tool calls that it asked for. The AI SDK calls this a step. */
export interface Round {
  reply: Reply;
  outcomes: CallOutcome[];
}

export function textOf({ message }: ModelReply, type = 'text'): string {
  const parts = Array.isArray(message?.content) ? message.content : [];
  return parts.map((part) => (part.type === type ? part.text : '')).join('');
}

/** A round as `stopWhen`, `prepareStep` and the callbacks expect it, built from checkpoints so that a replay can too. */
export function stepResultOf({ reply, outcomes }: Round, stepNumber: number): StepResult<ToolSet> {
  const { message, calls, finishReason, usage, model, providerMetadata } = reply;
  const said = Array.isArray(message?.content) ? message.content : [];
  const results = calls.flatMap(({ toolCallId, toolName, input, labels }, at) => {
    const outcome = outcomes[at];
    const call = { toolCallId, toolName, input, dynamic: labels.dynamic };
    if (outcome?.state === 'error') return { type: 'tool-error', ...call, error: outcome.error };
    return outcome?.state === 'done' ? { type: 'tool-result', ...call, output: outcome.output } : [];
  });
  const dynamicIds = new Set<unknown>(calls.filter(({ labels }) => labels.dynamic).map((call) => call.toolCallId));
  const content: Record<string, unknown>[] = [...said, ...results];
  const ofType = (type: string, dynamic?: boolean): unknown[] =>
    content.filter(
      (part) => part.type === type && (dynamic ?? dynamicIds.has(part.toolCallId)) === dynamicIds.has(part.toolCallId),
    );
  const result: object = {
    ...{ stepNumber, model, content, finishReason, usage, providerMetadata, text: textOf(reply) },
    ...{ reasoning: ofType('reasoning'), reasoningText: textOf(reply, 'reasoning') || undefined },
    ...{ toolCalls: ofType('tool-call'), toolResults: ofType('tool-result') },
    ...{ staticToolCalls: ofType('tool-call', false), dynamicToolCalls: ofType('tool-call', true) },
    ...{ staticToolResults: ofType('tool-result', false), dynamicToolResults: ofType('tool-result', true) },
    ...{ files: [], sources: [], warnings: [], request: {} },
    response: { modelId: model.modelId, timestamp: new Date(reply.startedAt), messages: messagesOf(reply, outcomes) },
  };
  return result as StepResult<ToolSet>;
}

import type { UIMessage, UIMessageChunk } from 'ai';
import type { ChatQuestion, ChatTask } from './chat-chunks.js';

export type Parts = UIMessage['parts'];

/** Whether the message was saved before this task had ended. `earlier` counts the parts that it had before the task. */
export function isUnfinished(parts: Parts, taskId: string, earlier: number): boolean {
  const part = parts.find((part) => part.type === 'data-task' && part.id === taskId);
  return part && 'data' in part ? (part.data as ChatTask).status === 'RUNNING' : parts.length <= earlier;
}

/** A stopped chat reads no further, so it is told here what the task's ending would have told it. */
export function asCancelled(parts: Parts, taskId: string): Parts {
  return parts.map((part) => {
    if (part.type === 'data-task' && part.id === taskId) {
      return { ...part, data: { taskId, status: 'CANCELLED' } satisfies ChatTask };
    }
    if (part.type !== 'data-question') return part;
    const question = part.data as ChatQuestion;
    return question.state === 'open' ? { ...part, data: { ...question, state: 'closed' } } : part;
  });
}

/** On resuming, the AI SDK goes on from a message with a half-streamed tool call, where it would otherwise replace it. */
export function withoutStreamingInput(parts: Parts): Parts {
  return parts.filter((part) => !('state' in part && part.state === 'input-streaming'));
}

/** The chunks that build these parts again, for a task that continues a message and is read from its start. */
export function chunksOf(parts: Parts): UIMessageChunk[] {
  return parts.flatMap((part, index): UIMessageChunk[] => {
    if (part.type === 'step-start') return [{ type: 'start-step' }];
    if (part.type === 'text' || part.type === 'reasoning') {
      const id = `part-${index}`;
      return [
        { type: `${part.type}-start`, id, providerMetadata: part.providerMetadata },
        { type: `${part.type}-delta`, id, delta: part.text },
        { type: `${part.type}-end`, id },
      ];
    }
    if (!('toolCallId' in part)) return [{ ...part }];

    const { toolCallId, input, title, providerExecuted, callProviderMetadata: providerMetadata } = part;
    const dynamic = part.type === 'dynamic-tool';
    const toolName = dynamic ? part.toolName : part.type.slice('tool-'.length);
    const call = { toolCallId, toolName, input, title, dynamic, providerExecuted, providerMetadata };
    // `tool-input-available` would run the page's `onToolCall` a second time. This chunk makes the same part without it.
    const made: UIMessageChunk = { type: 'tool-input-start', ...call };
    const filled: UIMessageChunk = {
      type: 'tool-input-delta',
      toolCallId,
      inputTextDelta: JSON.stringify(input ?? {}),
    };
    if (part.state === 'output-available') {
      return [made, filled, { type: 'tool-output-available', toolCallId, output: part.output }];
    }
    if (part.state === 'output-error') {
      return [made, filled, { type: 'tool-output-error', toolCallId, errorText: part.errorText }];
    }
    return part.state === 'output-denied' ? [made, filled, { type: 'tool-output-denied', toolCallId }] : [made, filled];
  });
}

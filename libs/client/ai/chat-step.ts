import type { UIMessageChunk } from 'ai';

interface Step {
  write(value: string | object): Promise<void>;
}

interface StreamResult {
  toUIMessageStream(options: {
    sendStart: boolean;
    sendFinish: boolean;
    sendSources: boolean;
    onError: (error: unknown) => string;
  }): AsyncIterable<UIMessageChunk>;
}

/** How a chunk stands in the log, apart from a task's other JSON writes. */
export interface ChunkWrite {
  uiChunk: UIMessageChunk;
}

/** Adds one chunk, such as a tool's output or a data part, to the chat message that this task is writing. */
export function writeToChat(step: Step, uiChunk: UIMessageChunk): Promise<void> {
  return step.write({ uiChunk } satisfies ChunkWrite);
}

/**
 * Writes a `streamText` result to the step's output. The answer's text is written as text, so that clients which know
 * nothing of the AI SDK can show it. `streamText` swallows errors; this throws them, so that the step is retried.
 */
export async function pipeToStep(step: Step, result: StreamResult): Promise<void> {
  const errors: unknown[] = [];
  // An error's own words may hold a secret, so the chat gets only its number here.
  const onError = (error: unknown): string => `An error occurred (${errors.push(error)}).`;
  let textId: string | undefined;

  for await (const chunk of result.toUIMessageStream({
    sendStart: false,
    sendFinish: false,
    sendSources: true,
    onError,
  })) {
    if (chunk.type === 'error') throw errors[Number(/\d+/.exec(chunk.errorText)) - 1] ?? new Error(chunk.errorText);
    if (chunk.type === 'abort') throw new Error(`The model's stream was aborted: ${chunk.reason ?? 'no reason given'}`);
    if (chunk.type === 'text-start') textId = chunk.id;
    const isPlainText = chunk.type === 'text-delta' && chunk.id === textId && !chunk.providerMetadata;
    await (isPlainText ? step.write(chunk.delta) : writeToChat(step, chunk));
  }
}

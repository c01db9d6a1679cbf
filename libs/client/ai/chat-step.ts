import type { UIMessage, UIMessageChunk, UIMessageStreamOptions } from 'ai';
import { isRecord } from './chat-parts.js';
import { markModelError } from './model-error.js';

interface Step {
  write(value: string | object): Promise<void>;
  readonly signal?: AbortSignal;
  readonly logger?: { warn(message: string): void };
}

type StreamOptions = Pick<
  UIMessageStreamOptions<UIMessage>,
  'messageMetadata' | 'sendReasoning' | 'sendSources' | 'onError'
>;

interface StreamResult {
  toUIMessageStream(options: StreamOptions): AsyncIterable<UIMessageChunk>;
}

/** The options of `toUIMessageStream`, except that `sendSources` is on by default, and two more. */
export interface PipeOptions extends StreamOptions {
  /** Return false to keep a chunk out of the chat. */
  filter?: (chunk: UIMessageChunk) => boolean;
  /** Says that the tools which run inside this step can safely run twice, so the step may be retried after one. */
  repeatTools?: boolean;
}

/** How a chunk stands in the log, apart from a task's other JSON writes. */
export interface ChunkWrite {
  uiChunk: UIMessageChunk;
}

/** A stretch of the JSON of a chunk that is too large for one write. */
export interface ChunkPiece {
  uiChunkPiece: string;
  isLast: boolean;
}

/** Calling it makes the step's running attempt its last. The engine provides it. */
const LAST_ATTEMPT = Symbol.for('taskreel.lastAttempt');
const MIN_PIECE_LENGTH = 16;

/** Adds one chunk of any size, such as a tool's output or a data part, to the message that this task is writing. */
export function writeToChat(step: Step, uiChunk: UIMessageChunk): Promise<void> {
  try {
    return step.write({ uiChunk } satisfies ChunkWrite);
  } catch (error) {
    if (!isTooLarge(error)) throw error;
    return writePieces(step, JSON.stringify(uiChunk), true);
  }
}

/** Halves until the pieces fit, since the limit is the worker's setting. It never waits, so no write gets between them. */
function writePieces(step: Step, json: string, isLast: boolean): Promise<void> {
  try {
    return step.write({ uiChunkPiece: json, isLast } satisfies ChunkPiece);
  } catch (error) {
    if (!isTooLarge(error) || json.length <= MIN_PIECE_LENGTH) throw error;
    // A character outside the basic plane takes two units, which must stay together.
    const half = json.length >> 1;
    const cut = (json.codePointAt(half - 1) ?? 0) > 0xffff ? half + 1 : half;
    void writePieces(step, json.slice(0, cut), false);
    return writePieces(step, json.slice(cut), isLast);
  }
}

const isTooLarge = (error: unknown): boolean => isRecord(error) && error.code === 'LIMIT_EXCEEDED';

/**
 * Writes a `streamText` result to the step's output. The answer's text is written as text, so that clients which know
 * nothing of the AI SDK can show it. `streamText` swallows errors; this throws them, and a passing one retries the step.
 *
 * @example
 * ```ts
 * import { streamText } from 'ai';
 * import { defineTask } from 'taskreel';
 * import { pipeToStep } from 'taskreel/ai';
 *
 * export const answer = defineTask({
 *   type: 'answer',
 *   run: (prompt: string, ctx) =>
 *     ctx.step('answer', (step) =>
 *       pipeToStep(step, streamText({ model: 'openai/gpt-5', prompt, abortSignal: step.signal, maxRetries: 0 })),
 *     ),
 * });
 * ```
 */
export async function pipeToStep(step: Step, result: StreamResult, options: PipeOptions = {}): Promise<void> {
  const { filter, repeatTools, ...streamOptions } = options;
  const hasRunTool = toolRunDetector(result);
  let isWatching = !repeatTools;
  let textId: string | undefined;
  // Only a step's first write leaves at once. These show nothing, so they wait and go with the first token.
  let openers: UIMessageChunk[] | undefined = [];

  for await (const chunk of chunksFrom(result, streamOptions, step)) {
    if (isWatching && hasRunTool(chunk)) {
      isWatching = false;
      await forbidRetry(step);
    }
    if (filter && !filter(chunk)) continue;
    if (chunk.type === 'start' && chunk.messageMetadata == null) continue;
    if (chunk.type === 'text-start') textId = chunk.id;
    if (openers && (chunk.type === 'start-step' || chunk.type === 'text-start')) {
      openers.push(chunk);
      continue;
    }
    if (openers) for (const opener of openers) void writeToChat(step, opener).catch(() => undefined);
    openers = undefined;
    const isPlainText = chunk.type === 'text-delta' && chunk.id === textId && !chunk.providerMetadata;
    await (isPlainText ? step.write(chunk.delta) : writeToChat(step, chunk));
  }
}

async function* chunksFrom(
  result: StreamResult,
  options: StreamOptions,
  { signal, logger }: Step,
): AsyncGenerator<UIMessageChunk> {
  // An `error` chunk has only a masked text. This callback sees the error itself, and unlike `onError` changes no chunk.
  const errors: unknown[] = [];
  const messageMetadata: StreamOptions['messageMetadata'] = (given) => {
    if (given.part.type === 'error') errors.push(given.part.error);
    return options.messageMetadata?.(given);
  };
  // A tool's error may hold a secret, and version 7 shows its words unless it is given this.
  const { onError = (): string => 'An error occurred.' } = options;
  try {
    for await (const chunk of result.toUIMessageStream({ sendSources: true, ...options, onError, messageMetadata })) {
      if (chunk.type === 'error') throw errors[0] ?? new Error(chunk.errorText);
      if (chunk.type === 'abort')
        throw new Error(`The model's stream was aborted: ${chunk.reason ?? 'no reason given'}`);
      yield chunk;
    }
  } catch (error) {
    if (signal?.aborted) throw error;
    const marked = markModelError(error);
    logger?.warn(`The model call failed: ${marked.message}`);
    throw marked;
  }
}

/** Tells the first chunk that shows one of the app's tools running. */
function toolRunDetector(result: StreamResult): (chunk: UIMessageChunk) => boolean {
  // The result keeps its tools in a private field. Without it, a tool is noticed only once it has given something.
  const tools = 'tools' in result && isRecord(result.tools) ? result.tools : {};
  const invalidCalls = new Set<string>();
  return (chunk) => {
    if ('providerExecuted' in chunk && chunk.providerExecuted) return false;
    if (chunk.type === 'tool-input-error') invalidCalls.add(chunk.toolCallId);
    if (chunk.type === 'tool-input-available') {
      const tool = tools[chunk.toolName];
      return isRecord(tool) && typeof tool.execute === 'function' && !tool.needsApproval;
    }
    return (
      chunk.type === 'tool-output-available' ||
      (chunk.type === 'tool-output-error' && !invalidCalls.has(chunk.toolCallId))
    );
  };
}

async function forbidRetry(step: Step & { [LAST_ATTEMPT]?: () => Promise<void> }): Promise<void> {
  step.logger?.warn(
    'A tool ran inside this step, so the step will not be retried: that would run the tool again. Use defineAgent ' +
      "from 'taskreel/agent', which checkpoints each tool call, or pass repeatTools: true if repeating is safe.",
  );
  await step[LAST_ATTEMPT]?.();
}

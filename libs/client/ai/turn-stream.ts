import type { UIMessage, UIMessageChunk } from 'ai';
import { chunksOf, hasResult, isToolPart, quietCall, resultChunks, type Chunk } from './chat-parts.js';
import type { ChatTurn } from './chat-turn.js';
import { Answer, canBeWithdrawn, withoutWithdrawn } from './message.js';
import type { TaskEvent } from '../transports/wire.js';

/**
 * What the AI SDK holds when it starts to read. `new`: nothing of this task. `replay`: a message that it will empty.
 * A message: that one, with the page's answers, from which it goes on.
 */
export type StreamBase = 'new' | 'replay' | UIMessage;

/** One stream of a turn's chunks, for the AI SDK to read. It cannot take back what it has sent. */
export class TurnStream {
  readonly readable: ReadableStream<UIMessageChunk>;
  private controller: ReadableStreamDefaultController<Chunk> | undefined;
  private readonly answer: Answer;
  private readonly sentOutputs = new Set<string>();
  private readonly askedHere = new Set<string>();
  private next: number | undefined;
  private hasOpened = false;

  constructor(
    readonly turn: ChatTurn,
    readonly base: StreamBase,
    private readonly beforeOpening: () => void,
  ) {
    this.answer = new Answer(turn.start.taskId, turn.start);
    this.readable = new ReadableStream({
      start: (controller) => void (this.controller = controller),
      cancel: () => (this.controller = undefined),
    });
  }

  /** Sends what is new. `stale` means that the message must start over, and `over` that the stream has been closed. */
  feed(): 'open' | 'stale' | 'over' {
    const { turn, answer } = this;
    if (!turn.hasCaughtUp) return 'open';
    const isReplay = this.next === undefined && this.base === 'replay';
    const from = (this.next ??= this.skipShown());
    const fresh = turn.events.slice(from);
    const isCutOff = typeof this.base === 'object' && !this.hasOpened && answer.isInBlock();
    if (isCutOff || fresh.some((event) => this.withdrawsSent(event))) return 'stale';

    const seen = new Set(turn.events.slice(from, turn.streamedCount));
    const chunks = withoutWithdrawn(fresh).flatMap((event) => {
      if (event.type === 'TASK_SUSPENDED') turn.asked.add(event.payload.suspendId);
      if (event.type === 'TASK_SUSPENDED' && !seen.has(event)) this.askedHere.add(event.payload.suspendId);
      return this.read(event).filter((chunk) => !(seen.has(event) && 'transient' in chunk && chunk.transient));
    });
    this.next = turn.streamedCount = turn.shownCount = turn.events.length;
    if (chunks.length > 0) this.send(joinDeltas(isReplay ? this.withoutOldCalls(chunks) : chunks));

    if (!turn.hasEnded) {
      if (!this.waitsForPage()) return 'open';
      this.send([answer.finishChunk()]);
    }
    turn.restingCount = turn.events.length;
    this.controller?.close();
    return 'over';
  }

  /** Any stream that ends sets the chat's status to `ready`. A chunk sets it back. False if it is too early for one. */
  showBusy(): boolean {
    if (this.next !== undefined) this.send(this.hasOpened ? [this.answer.taskChunk()] : []);
    return this.next !== undefined;
  }

  fail(error: unknown): void {
    this.controller?.error(error);
  }

  /** An answer that is on its way to the server will move the task on, so the stream stays for that. */
  private waitsForPage(): boolean {
    const owed = this.turn.answers.owed(this.answer);
    const isOnItsWay = [...this.answer.toolQuestions.values()].some(
      (question) => !question.isForOperator && !owed.includes(question) && !this.askedHere.has(question.suspendId),
    );
    return !isOnItsWay && this.answer.waitsForPage();
  }

  private skipShown(): number {
    const { base, turn } = this;
    if (typeof base !== 'object') return 0;
    // A page that was given its messages by the app holds at least everything up to its last question.
    const count = turn.shownCount ?? turn.events.findLastIndex((event) => isQuestionOf(base, event)) + 1;
    for (const event of withoutWithdrawn(turn.events.slice(0, count))) this.read(event);
    return count;
  }

  private read(event: TaskEvent): Chunk[] {
    if (event.type === 'TASK_OUTPUT' && canBeWithdrawn(event.payload)) this.sentOutputs.add(event.payload.outputId);
    return this.answer.read(event);
  }

  private withdrawsSent({ type, payload }: TaskEvent): boolean {
    return type === 'TASK_OUTPUT_RESET' && this.sentOutputs.has(payload.outputId);
  }

  private send(chunks: Chunk[]): void {
    // `start` empties the message on screen, so it waits until there is something to put in its place.
    const opening = this.hasOpened ? [] : this.opening();
    this.hasOpened = true;
    for (const chunk of [...opening, ...chunks]) this.controller?.enqueue(chunk);
  }

  private opening(): Chunk[] {
    const { taskId, messageId, earlier = [] } = this.turn.start;
    const running: Chunk = { type: 'data-task', id: taskId, data: { taskId, status: 'RUNNING' } };
    this.beforeOpening();
    return [{ type: 'start', messageId }, ...(this.base === 'replay' ? chunksOf(earlier) : []), running];
  }

  /** A replay must not make the page run a tool that has been dealt with. */
  private withoutOldCalls(chunks: Chunk[]): Chunk[] {
    const { parts } = this.turn.message();
    return chunks.flatMap((chunk, index) => {
      if (chunk.type !== 'tool-input-available' || chunk.providerExecuted) return [chunk];
      const later = chunks
        .slice(index + 1)
        .find((other) => 'toolCallId' in other && other.toolCallId === chunk.toolCallId);
      if (later) return quietCall(chunk);
      const part = parts.filter(isToolPart).findLast(({ toolCallId }) => toolCallId === chunk.toolCallId);
      return part && hasResult(part) ? [...quietCall(chunk), ...resultChunks(part)] : [chunk];
    });
  }
}

function isQuestionOf({ parts }: UIMessage, { type, payload }: TaskEvent): boolean {
  if (type !== 'TASK_SUSPENDED') return false;
  const { suspendId, reasonCode, interaction } = payload;
  return parts
    .filter(isToolPart)
    .some(({ approval, toolCallId }) =>
      reasonCode === 'tool_call' ? toolCallId === interaction?.toolCallId : approval?.id === suspendId,
    );
}

/** Every chunk is a render, so text that arrived together is sent together. */
function joinDeltas(chunks: Chunk[]): Chunk[] {
  const joined: Chunk[] = [];
  for (const chunk of chunks) {
    const last = joined.at(-1);
    const isSame = last?.type === chunk.type && 'delta' in last && 'delta' in chunk && last.id === chunk.id;
    if (isSame && !chunk.providerMetadata) last.delta += chunk.delta;
    else joined.push(chunk);
  }
  return joined;
}

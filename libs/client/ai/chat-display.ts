import type { UIMessage, UIMessageChunk } from 'ai';
import type { Bindings, BoundChat } from './bound-chat.js';
import { isToolPart, withoutStreamingInput } from './chat-parts.js';
import type { ChatTurn } from './chat-turn.js';
import { TurnStream, type StreamBase } from './turn-stream.js';
import { abortError } from '../transports/scope.js';

const UNBOUND = 'A step was retried, so the message must start over. Call transport.bind(chat) to allow that.';

/**
 * Gets the turns that a chat follows onto its page. A turn goes through a stream where it can, since the chat's status,
 * callbacks and Stop hang on that. But a stream cannot take anything back, and Stop reaches only the newest. So a turn
 * without a stream is written straight into the chat's messages, and is replayed once the chat is free.
 */
export class ChatDisplay {
  /** Oldest first. */
  readonly turns: ChatTurn[] = [];
  /** The agent's turns that this page has followed to their end. The history may say otherwise for a moment. */
  readonly finished = new Set<string>();
  /** The chat's status is `ready`, whether or not a stream is still open. */
  looksIdle = false;
  /** In the order of their requests. */
  private streams: TurnStream[] = [];

  constructor(
    private readonly bindings: Bindings,
    private readonly updateSoon: () => void,
  ) {}

  get isStreaming(): boolean {
    return this.streams.length > 0;
  }

  open(turn: ChatTurn, base: StreamBase): ReadableStream<UIMessageChunk> {
    this.interrupt(this.streams.filter((stream) => base === 'replay' || stream.turn === turn));
    if (base === 'replay')
      this.rewrite(turn, (message) => ({ ...message, parts: withoutStreamingInput(message.parts) }));
    const stream = new TurnStream(turn, base, () => this.place(turn));
    this.streams.push(stream);
    this.updateSoon();
    return stream.readable;
  }

  /** The AI SDK takes an `AbortError` for a stop: it shows no error and sends nothing by itself. */
  interrupt(streams = this.streams, error: unknown = abortError()): void {
    for (const stream of streams) stream.fail(error);
    this.forget(streams);
  }

  /** Lets an error stay on the page until a task has something new to say. */
  rest(): void {
    for (const turn of this.turns) turn.restingCount = turn.events.length;
  }

  drop(turns: readonly ChatTurn[]): void {
    for (const turn of [...turns]) {
      this.interrupt(this.streams.filter((stream) => stream.turn === turn));
      this.turns.splice(this.turns.indexOf(turn), 1);
      turn.close();
    }
  }

  /** Another request has just set the chat's status to `ready`. */
  markIdle(): void {
    this.looksIdle = true;
    this.updateSoon();
  }

  /** Shows what is new. True if it ended a stream: the AI SDK then needs a moment before anything else is done. */
  update(): boolean {
    const { chat } = this.bindings;
    const before = this.streams;
    for (const turn of [...this.turns]) {
      const stream = this.streams.find((other) => other.turn === turn);
      this.collect(turn, chat?.messages ?? (typeof stream?.base === 'object' ? [stream.base] : []));
      if (stream) this.feed(stream, chat);
      else if (chat) this.showWithoutStream(turn);
    }
    if (this.streams !== before) return true;
    const newest = this.streams.at(-1);
    if (this.looksIdle && newest) this.looksIdle = !newest.showBusy();
    return false;
  }

  draw(turn: ChatTurn): void {
    turn.shownCount = turn.events.length;
    this.place(turn);
    this.rewrite(turn, (shown) => {
      this.collect(turn, [shown]);
      return { ...shown, ...turn.message() };
    });
  }

  private collect(turn: ChatTurn, messages: UIMessage[]): void {
    if (turn.start.isPlain || !turn.hasCaughtUp || turn.isStopped) return;
    turn.answers.collect(messageOf(turn, messages), turn.answer);
  }

  private feed(stream: TurnStream, chat: BoundChat | undefined): void {
    const { turn } = stream;
    if (chat) this.showOthersApprovals(turn, chat);
    const count = turn.streamedCount;
    const state = stream.feed();
    if (turn.streamedCount !== count) this.updateSoon();
    if (state === 'over') {
      const wasNewest = stream === this.streams.at(-1);
      this.forget([stream]);
      // The rest could not be stopped any more, so they are replayed in a request of their own.
      if (wasNewest && chat) this.interrupt();
    } else if (turn.failure) {
      this.interrupt([stream], turn.failure);
      this.drop([turn]);
    } else if (state === 'stale' && chat) {
      this.interrupt();
    } else if (state === 'stale') {
      // What follows a withdrawn attempt may be the task's failure, which is the better thing to say.
      const last = turn.events.at(-1);
      if (last?.type === 'TASK_OUTPUT_RESET') return;
      this.interrupt([stream], new Error(last?.type === 'TASK_FAILED' ? last.payload.message : UNBOUND));
    }
  }

  private showWithoutStream(turn: ChatTurn): void {
    if (turn.failure) return this.drop([turn]);
    if (!turn.hasCaughtUp) return;
    const isOver = turn.hasEnded && (!turn.wantsStream || this.isStreaming);
    const isBehind = turn.shownCount !== turn.events.length && (!turn.isStopped || turn.hasEnded);
    // An agent's message is always written once more, so that it ends just as the server stores it.
    if (isBehind || (isOver && !turn.start.isPlain)) this.draw(turn);
    if (isOver) {
      if (!turn.start.isPlain) this.finished.add(turn.start.taskId);
      this.drop([turn]);
    } else if (turn.needsStream) this.interrupt();
  }

  /** Version 6 has no chunk to say that someone else has answered an approval. */
  private showOthersApprovals(turn: ChatTurn, chat: BoundChat): void {
    for (const part of messageOf(turn, chat.messages)?.parts.filter(isToolPart) ?? []) {
      if (part.state !== 'approval-requested') continue;
      const { id, approved } = turn.answer.builder.call(part.toolCallId)?.approval ?? {};
      if (id === part.approval.id && approved !== undefined) void chat.addToolApprovalResponse?.({ id, approved });
    }
  }

  private forget(streams: TurnStream[]): void {
    if (streams.length === 0) return;
    this.streams = this.streams.filter((stream) => !streams.includes(stream));
    this.markIdle();
  }

  /** The AI SDK would put a new message last, even behind a follow-up that was sent before the answer began. */
  private place(turn: ChatTurn): void {
    const { after, isPlain } = turn.start;
    if (!after || messageOf(turn, this.bindings.chat?.messages ?? [])) return;
    this.bindings.update((messages) => {
      const message = turn.message();
      const index = messages.findIndex(({ id }) => id === after);
      // An app that keeps its own messages would send an empty one to its model.
      if (index < 0 || messageOf(turn, messages) || (isPlain && message.parts.length === 1)) return messages;
      return [...messages.slice(0, index + 1), message, ...messages.slice(index + 1)];
    });
  }

  private rewrite({ start }: ChatTurn, change: (message: UIMessage) => UIMessage): void {
    this.bindings.update((messages) =>
      messages.map((message) => (message.id === start.messageId ? change(message) : message)),
    );
  }
}

function messageOf({ start }: ChatTurn, messages: UIMessage[]): UIMessage | undefined {
  return messages.findLast(({ id }) => id === start.messageId);
}

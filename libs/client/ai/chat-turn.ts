import type { UIMessageChunk } from 'ai';
import type { Chunk } from './chat-parts.js';
import { Answer } from './message.js';
import { isAfter } from '../transports/cursor.js';
import type { TaskEvent } from '../transports/wire.js';

export interface TurnMessage {
  id: string;
  /** What the message held before this task, if the task continues it. */
  earlier: Chunk[];
  /** The log's last event when the page came back. Nothing is shown before it, so the text is not typed out again. */
  head?: string | null;
}

/** One task's answer. It is observed once, and can be read from its start any number of times. */
export class ChatTurn {
  /** Counts the streams handed out, so that a stream can tell whether a later one has taken its place. */
  reads = 0;
  private readonly events: TaskEvent[] = [];
  /** Of each output, the index of its last reset. */
  private readonly resets = new Map<string, number>();
  private readonly controller = new AbortController();
  private end: { error?: unknown } | undefined;
  private waiting: (() => void)[] = [];

  constructor(
    readonly taskId: string,
    readonly message: TurnMessage,
    observe: (signal: AbortSignal) => AsyncIterable<TaskEvent>,
  ) {
    this.follow(observe(this.controller.signal)).then(
      () => this.finish({}),
      (error: unknown) => this.finish({ error }),
    );
  }

  stopObserving(): void {
    this.controller.abort();
  }

  /**
   * The message's chunks, without the attempts withdrawn so far. A stream cannot take back what it has sent: if that
   * is withdrawn, it calls `on.withdrawn` and sends no more.
   */
  read(from: 'start' | 'earlier', on: { withdrawn(): void; end(): void }): ReadableStream<UIMessageChunk> {
    this.reads++;
    const translator = new Answer(this.taskId, { plainQuestions: true });
    const earlier = from === 'start' ? this.message.earlier.map((chunk) => ({ ...chunk })) : [];
    const opening: Chunk[] = [{ type: 'start', messageId: this.message.id }, ...earlier];
    const sent = new Set<string>();
    let next = 0;
    let isStale = false;

    return new ReadableStream({
      pull: async (stream) => {
        while (!isStale) {
          const fresh: TaskEvent[] = [];
          for (const event of this.hasCaughtUp() ? this.events.slice(next) : []) {
            const index = next++;
            if (event.type === 'TASK_OUTPUT_RESET' && sent.has(event.payload.outputId)) {
              isStale = true;
              return on.withdrawn();
            }
            if (event.type === 'TASK_OUTPUT') {
              if (index < (this.resets.get(event.payload.outputId) ?? 0)) continue;
              sent.add(event.payload.outputId);
            }
            fresh.push(event);
          }
          const chunks = fresh.flatMap((event) => translator.read(event));
          if (opening.length > 0 && chunks.length > 0) opening.push(translator.taskChunk());
          // `start` empties the message on screen, so it waits until there is something to put in its place.
          if (chunks.length > 0)
            for (const chunk of [...opening.splice(0), ...chunks]) stream.enqueue(chunk as UIMessageChunk);
          if (this.end) on.end();
          if (this.end?.error) throw this.end.error;
          if (this.end) return stream.close();
          if (chunks.length > 0) return;
          await new Promise<void>((resolve) => this.waiting.push(resolve));
          // Events that arrived together are translated together.
          await new Promise((resolve) => setTimeout(resolve));
        }
      },
      cancel: () => void (isStale = true),
    });
  }

  private hasCaughtUp(): boolean {
    const { head } = this.message;
    return !head || !isAfter(head, this.events[this.events.length - 1]?.eventId);
  }

  private async follow(events: AsyncIterable<TaskEvent>): Promise<void> {
    for await (const event of events) {
      if (event.type === 'TASK_OUTPUT_RESET') this.resets.set(event.payload.outputId, this.events.length);
      this.events.push(event);
      this.notify();
    }
  }

  private finish(end: { error?: unknown }): void {
    this.end = end;
    this.notify();
  }

  private notify(): void {
    for (const resolve of this.waiting.splice(0)) resolve();
  }
}

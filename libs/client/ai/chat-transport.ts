import type { ChatTransport, UIMessage, UIMessageChunk } from 'ai';
import { asCancelled, chunksOf, isUnfinished, withoutStreamingInput, type Part } from './chat-parts.js';
import { ChatTurn, type TurnMessage } from './chat-turn.js';
import type { TaskreelClient } from '../client.js';
import { isRefusal, TaskreelError, toTaskreelError } from '../transports/errors.js';
import type { Connection } from '../transports/observation.js';
import { abortError, Scope } from '../transports/scope.js';

type ChatClient = Pick<TaskreelClient, 'observe' | 'cancelTask' | 'getTask' | 'listTasks' | 'findActiveTask'> & {
  createTask(task: never): Promise<{ taskId: string }>;
};

/** What the task receives: these, and the fields of the request's `body`. */
export interface ChatTaskInput<Message extends UIMessage = UIMessage> {
  messages: Message[];
}

export interface TaskreelChatTransportOptions<Message extends UIMessage = UIMessage> {
  client: ChatClient;
  /** The task that writes one answer. */
  taskType: string;
  /** Builds the task's input. Default: `{ ...body, messages }`. */
  input?: (request: { chatId: string; messages: Message[]; body: object | undefined }) => unknown;
  onConnection?: (connection: Connection, chatId: string) => void;
}

/** What `useChat` returns, or a `Chat`. */
interface BoundChat<Message> {
  readonly id: string;
  messages: Message[];
  setMessages?(update: (messages: Message[]) => Message[]): void;
  stop(): Promise<void>;
  resumeStream(): Promise<void>;
}

/** Kept in the task's metadata when it continues a message, as after a tool's result from the page. */
interface Continuation {
  messageId: string;
  parts: number;
}

type Send<Message extends UIMessage> = Parameters<ChatTransport<Message>['sendMessages']>[0];

/** Each is the client's whole run of retries, so a Stop pressed offline still counts for a minute or so. */
const CANCEL_ROUNDS = 10;
const FIND_AGAIN_MS = 1000;

/** Runs each answer of a chat as a task. The chat's id is the conversation's. */
export class TaskreelChatTransport<Message extends UIMessage = UIMessage> implements ChatTransport<Message> {
  readonly resumeStreamIsReplay = true;
  private readonly chats = new Map<string, BoundChat<Message>>();
  private readonly turns = new Map<string, ChatTurn>();

  constructor(private readonly options: TaskreelChatTransportOptions<Message>) {}

  /**
   * Lets the transport start a message over when a step is retried, which the AI SDK's stream cannot express.
   * In React: `useEffect(() => transport.bind(chat))`. Returns how to undo it.
   */
  bind(chat: BoundChat<Message>): () => void {
    this.chats.set(chat.id, chat);
    return () => {
      if (this.chats.get(chat.id) === chat) this.chats.delete(chat.id);
    };
  }

  async sendMessages(request: Send<Message>): Promise<ReadableStream<UIMessageChunk>> {
    const { chatId, messages, body, abortSignal } = request;
    const { client, taskType, input = () => ({ ...body, messages }) } = this.options;
    const last = messages.find(({ id }) => id === request.messageId) ?? messages[messages.length - 1];
    const continued = request.trigger === 'submit-message' && last?.role === 'assistant' ? last : undefined;
    const continues: Continuation | undefined = continued && { messageId: continued.id, parts: continued.parts.length };

    const task = {
      taskType,
      input: input({ chatId, messages, body }),
      conversationId: chatId,
      metadata: { continues },
    };
    const creation = client.createTask(task as never);
    const scope = new Scope(abortSignal);
    const hasLeft = this.watchDeparture(chatId);
    try {
      const { taskId } = await scope.race(creation);
      const turn = this.begin(chatId, taskId, {
        id: continued?.id ?? taskId,
        earlier: chunksOf(continued?.parts ?? []),
      });
      return this.read(chatId, turn, 'earlier', abortSignal);
    } catch (error) {
      // Stop was pressed while the task was being created.
      if (!hasLeft()) creation.then(({ taskId }) => this.cancel(taskId)).catch(() => undefined);
      throw error;
    } finally {
      scope.close();
    }
  }

  async reconnectToStream(request: {
    chatId: string;
    abortSignal?: AbortSignal;
  }): Promise<ReadableStream<UIMessageChunk> | null> {
    const { chatId, abortSignal } = request;
    const turn = this.turns.get(chatId) ?? (await this.findTurnInTheEnd(chatId, abortSignal));
    if (!turn) return null;
    this.updateParts(chatId, turn, withoutStreamingInput);
    return this.read(chatId, turn, 'start', abortSignal);
  }

  /** A page may come back before its network does. */
  private async findTurnInTheEnd(chatId: string, signal: AbortSignal | undefined): Promise<ChatTurn | undefined> {
    const report = (connection: Connection): void => this.options.onConnection?.(connection, chatId);
    const scope = new Scope(signal);
    let hasFailed = false;
    try {
      for (;;) {
        try {
          return await this.findTurn(chatId, signal);
        } catch (error) {
          if (!(error instanceof TaskreelError) || isRefusal(error)) throw error;
          hasFailed = true;
          report({ state: 'reconnecting', error });
          await scope.sleep(error.retryAfterMs ?? FIND_AGAIN_MS);
        }
      }
    } finally {
      scope.close();
      if (hasFailed && !this.turns.has(chatId)) report({ state: 'closed' });
    }
  }

  /** The answer under way, or one that ended while the page was away and that the chat does not hold whole. */
  private async findTurn(chatId: string, signal: AbortSignal | undefined): Promise<ChatTurn | undefined> {
    const { client, taskType } = this.options;
    const taskId =
      (await client.findActiveTask(chatId, { signal })) ??
      (await client.listTasks({ conversationId: chatId, taskType, limit: 1 }, { signal })).tasks[0]?.taskId;
    if (!taskId) return undefined;
    const task = await client.getTask(taskId, { signal });
    if (task.taskType !== taskType) return undefined;

    const continues = task.metadata.continues as Continuation | undefined;
    const id = continues?.messageId ?? taskId;
    const messages = this.chats.get(chatId)?.messages ?? [];
    const held = messages.find((message) => message.id === id);
    if (task.status !== 'ACCEPTED' && task.status !== 'RUNNING') {
      const last = messages[messages.length - 1];
      const lacksAnswer = held
        ? held === last && isUnfinished(held.parts, taskId, continues?.parts ?? 0)
        : last?.role === 'user';
      if (!lacksAnswer || task.status === 'CANCELLED') return undefined;
    }
    const earlier = chunksOf(held?.parts.slice(0, continues?.parts ?? 0) ?? []);
    return this.turns.get(chatId) ?? this.begin(chatId, taskId, { id, earlier, head: task.cursor });
  }

  private begin(chatId: string, taskId: string, message: TurnMessage): ChatTurn {
    const { client, onConnection } = this.options;
    const turn = new ChatTurn(taskId, message, (signal) =>
      client.observe(taskId, { signal, onConnection: (connection) => onConnection?.(connection, chatId) }),
    );
    this.turns.set(chatId, turn);
    return turn;
  }

  private read(
    chatId: string,
    turn: ChatTurn,
    from: 'start' | 'earlier',
    signal: AbortSignal | undefined,
  ): ReadableStream<UIMessageChunk> {
    const hasLeft = this.watchDeparture(chatId);
    const end = (): void => {
      signal?.removeEventListener('abort', onAbort);
      if (this.turns.get(chatId) === turn) this.turns.delete(chatId);
    };
    const onAbort = (): void => {
      // The AI SDK also aborts a resumed stream in order to resume again, at once. That is no Stop.
      void Promise.resolve().then(() => {
        if (turn.reads !== thisRead) return;
        end();
        turn.stopObserving();
        if (hasLeft()) return;
        this.updateParts(chatId, turn, (parts) => asCancelled(parts, turn.taskId));
        return this.cancel(turn.taskId);
      });
    };
    const withdrawn = (): void => {
      signal?.removeEventListener('abort', onAbort);
      if (turn.reads !== thisRead) throw abortError();
      const chat = this.chats.get(chatId);
      if (chat && this.turns.get(chatId) === turn) return void chat.stop().then(() => chat.resumeStream());
      end();
      turn.stopObserving();
      throw new Error('A step was retried, so the message must start over. Call transport.bind(chat) to allow that.');
    };

    const stream = turn.read(from, { withdrawn, end });
    const thisRead = turn.reads;
    signal?.addEventListener('abort', onAbort);
    return stream;
  }

  /** From version 7, `useChat` stops its stream when it unmounts. That unbinds the chat too, and is no Stop. */
  private watchDeparture(chatId: string): () => boolean {
    const wasBound = this.chats.has(chatId);
    return () => wasBound && !this.chats.has(chatId);
  }

  private updateParts(chatId: string, turn: ChatTurn, change: (parts: Part[]) => Part[]): void {
    const update = (message: Message): Message =>
      message.id === turn.message.id ? { ...message, parts: change(message.parts) } : message;
    const chat = this.chats.get(chatId);
    if (chat?.setMessages) chat.setMessages((messages) => messages.map(update));
    else if (chat) chat.messages = chat.messages.map(update);
  }

  private async cancel(taskId: string): Promise<void> {
    for (let round = 0; round < CANCEL_ROUNDS; round++) {
      try {
        return void (await this.options.client.cancelTask(taskId, { reason: 'Stopped in the chat' }));
      } catch (error) {
        if (isRefusal(toTaskreelError(error))) return;
      }
    }
  }
}

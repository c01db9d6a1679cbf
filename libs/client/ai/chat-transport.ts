import type { ChatTransport, UIMessage, UIMessageChunk } from 'ai';
import { AgentConversation, type AgentClient, type HistoryState } from './agent-conversation.js';
import type { BoundChat } from './bound-chat.js';
import { ChatSession } from './chat-session.js';
import type { TurnClient } from './chat-turn.js';
import type { Conversation, TaskClient } from './conversation.js';
import { TaskConversation } from './task-conversation.js';
import type { TaskreelClient } from '../client.js';
import type { Connection } from '../transports/observation.js';

/** What a `taskType` receives: these, and the fields of the request's `body`. */
export interface ChatTaskInput<Message extends UIMessage = UIMessage> {
  messages: Message[];
}

interface CommonOptions {
  onConnection?: (connection: Connection, chatId: string) => void;
  /** How often a visible, bound chat looks for a turn or a retry that began elsewhere. Default: 2000. */
  pollMs?: number;
}

/** The transport's options for a task of your own, whose messages your app keeps. */
export interface TaskreelChatTransportOptions<Message extends UIMessage = UIMessage> extends CommonOptions {
  client: Omit<TurnClient, 'submitAction'> &
    TaskClient &
    Partial<Pick<TaskreelClient, 'submitAction' | 'findActiveTask'>>;
  /** The task that writes one answer. The app keeps the messages, and each task gets them all. */
  taskType: string;
  /** Builds the task's input. Default: `{ ...body, messages }`. */
  input?: (request: { chatId: string; messages: Message[]; body: object | undefined }) => unknown;
}

/** The transport's options for an agent, whose messages the server keeps. */
export interface AgentChatOptions extends CommonOptions {
  client: TurnClient & AgentClient;
  /** The `type` of a `defineAgent`. The server keeps the messages. */
  agent: string;
}

type Send<Message extends UIMessage> = Parameters<ChatTransport<Message>['sendMessages']>[0];

const POLL_MS = 2000;

/**
 * Runs each answer of a chat as a task. The chat's id is the conversation's. In React, `useAgentChat` sets this up.
 *
 * @example
 * ```ts
 * import { Chat } from '@ai-sdk/react';
 * import { TaskreelChatTransport } from 'taskreel/ai';
 * import { TaskreelClient } from 'taskreel/client';
 *
 * const client = new TaskreelClient({ baseUrl: 'http://127.0.0.1:8000' });
 * const transport = new TaskreelChatTransport({ client, agent: 'support' });
 * transport.bind(new Chat({ id: 'help', transport }));
 * ```
 */
export class TaskreelChatTransport<Message extends UIMessage = UIMessage> implements ChatTransport<Message> {
  readonly resumeStreamIsReplay = true;
  private readonly sessions = new Map<string, ChatSession>();

  constructor(private readonly options: TaskreelChatTransportOptions<Message> | AgentChatOptions) {
    const { agent, taskType, pollMs = POLL_MS }: CommonOptions & { agent?: string; taskType?: string } = options;
    if (!agent === !taskType)
      throw new TypeError('TaskreelChatTransport needs either an agent or a taskType, not both.');
    if (!(pollMs > 0 && pollMs < 2 ** 31))
      throw new TypeError(`pollMs is ${pollMs}, but must be a positive number of milliseconds.`);
  }

  /**
   * Lets the transport do what the AI SDK's stream cannot: load the history, submit approvals, show what other tabs do,
   * and start a message over when a step is retried. In React: `useEffect(() => transport.bind(chat))`. Returns how to
   * undo it.
   */
  bind(chat: BoundChat<Message>): () => void {
    return this.session(chat.id).bind(chat);
  }

  sendMessages(request: Send<Message>): Promise<ReadableStream<UIMessageChunk>> {
    return this.session(request.chatId).send(request);
  }

  reconnectToStream(request: {
    chatId: string;
    abortSignal?: AbortSignal;
  }): Promise<ReadableStream<UIMessageChunk> | null> {
    return this.session(request.chatId).resume(request.abortSignal);
  }

  /** Cancels a bound chat's unfinished answers. `chat.stop()` does too, except while the chat is `ready` and waits for an approval. */
  async cancel(chatId: string): Promise<void> {
    await this.sessions.get(chatId)?.stop();
  }

  /** How much of an agent's history the bound chat holds. */
  history(chatId: string): HistoryState {
    const conversation = this.sessions.get(chatId)?.conversation;
    return conversation instanceof AgentConversation ? conversation.state : { isLoaded: false, hasEarlier: false };
  }

  /** Puts one more page of the history in front of the bound chat's messages. */
  async loadEarlier(chatId: string): Promise<void> {
    const session = this.sessions.get(chatId);
    if (!(session?.conversation instanceof AgentConversation)) return;
    const earlier = await session.conversation.earlier();
    session.bindings.update((messages) => [
      ...earlier,
      ...messages.filter(({ id }) => !earlier.some((other) => other.id === id)),
    ]);
  }

  private session(chatId: string): ChatSession {
    const known = this.sessions.get(chatId);
    if (known) return known;
    const { client, pollMs = POLL_MS, onConnection } = this.options;
    const session: ChatSession = new ChatSession(this.conversation(chatId), {
      // Only an agent's tools ask for answers, so a task type's client can do without `submitAction`.
      client: client as TurnClient,
      pollMs,
      onConnection: (connection) => onConnection?.(connection, chatId),
      onIdle: () => this.sessions.get(chatId) === session && this.sessions.delete(chatId),
    });
    this.sessions.set(chatId, session);
    return session;
  }

  private conversation(chatId: string): Conversation {
    const { options } = this;
    if ('agent' in options && options.agent) return new AgentConversation(options.client, chatId, options.agent);
    const { client, taskType, input } = options as TaskreelChatTransportOptions;
    return new TaskConversation(client, chatId, taskType, ({ messages, body }) =>
      input ? input({ chatId, messages, body }) : { ...body, messages },
    );
  }
}

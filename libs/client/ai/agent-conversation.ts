import type { UIMessage } from 'ai';
import type { TurnStart } from './chat-turn.js';
import { continuedMessage, type Conversation, type Found, type SendRequest, type TaskClient } from './conversation.js';
import { isUnfinished, tasksOf } from './message.js';
import type { TaskreelClient } from '../client.js';
import { newKey } from '../requests.js';
import { isRefusal, toTaskreelError } from '../transports/errors.js';

export type AgentClient = TaskClient & Pick<TaskreelClient, 'listMessages' | 'findNewestTask'>;

/** How much of a conversation's stored history the chat holds. */
export interface HistoryState {
  /** The newest page of the history is in the chat. */
  isLoaded: boolean;
  /** The history goes back further than the chat's first message. */
  hasEarlier: boolean;
}

/** A chat whose history the server keeps. A request sends only the new message. */
export class AgentConversation implements Conversation {
  readonly isAgent = true;
  /** Of the page of history before the chat's first message. */
  private earlierCursor: string | undefined;
  private isLoaded = false;
  private newestId: string | undefined;
  /** New messages that the server has not confirmed. Sending one again replaces nothing, and starts no second turn. */
  private readonly unsent = new Map<string, { json: string; key: string } | undefined>();

  constructor(
    private readonly client: AgentClient,
    private readonly chatId: string,
    private readonly agent: string,
  ) {}

  get state(): HistoryState {
    return { isLoaded: this.isLoaded, hasEarlier: this.earlierCursor !== undefined };
  }

  async send(request: SendRequest): Promise<TurnStart> {
    const continued = continuedMessage(request);
    if (continued) {
      const { cursor: head } = await this.client.getTask(continued.id);
      return { taskId: continued.id, messageId: continued.id, head };
    }
    const message = request.messages.at(-1);
    if (message?.role !== 'user')
      throw new TypeError("An agent answers a user's message, and the chat's last is none.");
    const isNew = this.unsent.has(message.id) || (request.trigger === 'submit-message' && !request.messageId);
    const input = { message, replaces: isNew ? undefined : message.id };
    const json = JSON.stringify([input, request.body]);
    const before = this.unsent.get(message.id);
    const key = before?.json === json ? before.key : newKey();
    if (isNew) this.unsent.set(message.id, { json, key });
    try {
      const task = {
        taskType: this.agent,
        conversationId: this.chatId,
        input,
        metadata: request.body,
        clientRequestId: key,
      };
      const { taskId } = await this.client.createTask(task as never);
      this.unsent.delete(message.id);
      return { taskId, messageId: taskId, after: message.id };
    } catch (error) {
      if (isNew && isRefusal(toTaskreelError(error))) this.unsent.set(message.id, undefined);
      throw error;
    }
  }

  async hasNews(messages: UIMessage[]): Promise<boolean> {
    // For a conversation with no turn the cheaper route answers 404, which a browser would log as an error each time.
    if (!this.newestId && messages.length === 0) return (await this.page({ limit: 1 })).messages.length > 0;
    return (await this.client.findNewestTask(this.chatId))?.taskId !== this.newestId;
  }

  async find(held: UIMessage[], signal?: AbortSignal): Promise<Found> {
    // Asked first, so that a turn which begins after the history was read is still news.
    const newest =
      this.newestId || held.length > 0 ? await this.client.findNewestTask(this.chatId, { signal }) : undefined;
    const { messages, nextCursor } = await this.page({}, signal);
    const turns = await Promise.all(
      messages
        .flatMap(tasksOf)
        .filter(isUnfinished)
        .map(async ({ taskId }) => ({
          taskId,
          messageId: taskId,
          head: (await this.client.getTask(taskId, { signal })).cursor,
        })),
    );

    const merge: Found['merge'] = (current, isOwn) => {
      const overlap = nextCursor ? current.findIndex(({ id }) => id === messages[0]?.id) : -1;
      if (overlap <= 0 || !this.isLoaded) this.earlierCursor = nextCursor;
      this.newestId = newest?.taskId ?? messages.at(-1)?.id;
      this.isLoaded = true;
      for (const { id } of messages) this.unsent.delete(id);
      const stored = messages.map(
        (message) => (isOwn(message.id) && current.find(({ id }) => id === message.id)) || message,
      );
      // A message that could not be sent stays while it is the last, for the user to send again.
      const unsent = current.slice(-1).filter(({ id }) => this.unsent.has(id));
      return [...current.slice(0, Math.max(overlap, 0)), ...stored, ...unsent];
    };
    return { turns, merge };
  }

  /** The page of history before those that the chat holds. */
  async earlier(): Promise<UIMessage[]> {
    const cursor = this.earlierCursor;
    if (!cursor) return [];
    const { messages, nextCursor } = await this.page({ cursor });
    if (this.earlierCursor !== cursor) return [];
    this.earlierCursor = nextCursor;
    return messages;
  }

  private async page(
    query: { limit?: number; cursor?: string },
    signal?: AbortSignal,
  ): Promise<{ messages: UIMessage[]; nextCursor?: string }> {
    const { messages, nextCursor } = await this.client.listMessages(this.chatId, query, { signal });
    return { messages: messages as UIMessage[], nextCursor: nextCursor ?? undefined };
  }
}

import type { ChatTransport, UIMessage } from 'ai';
import type { TurnStart } from './chat-turn.js';
import type { TaskreelClient } from '../client.js';

export type SendRequest = Parameters<ChatTransport<UIMessage>['sendMessages']>[0];

export type TaskClient = Pick<TaskreelClient, 'getTask' | 'listTasks'> & {
  createTask(task: never): Promise<{ taskId: string }>;
};

export interface Found {
  /** The answers that the chat does not hold whole, oldest first. */
  turns: TurnStart[];
  /** Brings the chat's messages up to date. Those that `isOwn` picks are newer in the page than on the server. */
  merge(messages: UIMessage[], isOwn: (messageId: string) => boolean): UIMessage[];
}

/** The server's side of a chat: an agent's conversation, or tasks whose messages the app keeps. */
export interface Conversation {
  readonly isAgent: boolean;
  /** Starts the task that answers. */
  send(request: SendRequest): Promise<TurnStart>;
  find(messages: UIMessage[], signal?: AbortSignal): Promise<Found>;
  /** Cheaply, whether `find` has something to find. */
  hasNews(messages: UIMessage[]): Promise<boolean>;
}

/** The assistant's message that a request goes on with, as after an approval or a tool's result from the page. */
export function continuedMessage({ trigger, messages, messageId }: SendRequest): UIMessage | undefined {
  const message = messages.find(({ id }) => id === messageId) ?? messages.at(-1);
  return trigger === 'submit-message' && message?.role === 'assistant' ? message : undefined;
}

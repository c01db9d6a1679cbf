'use client';

import { useChat, type UseChatHelpers } from '@ai-sdk/react';
import type { ChatInit, UIMessage } from 'ai';
import { useCallback, useEffect, useMemo, useState } from 'react';
import type { HistoryState } from './ai/agent-conversation.js';
import { TaskreelChatTransport, type AgentChatOptions } from './ai/chat-transport.js';
import type { Connection } from './transports/observation.js';

/** The options of `useChat`, with a client and an agent in place of a transport. */
export type UseAgentChatOptions<Message extends UIMessage = UIMessage> = Omit<AgentChatOptions, 'onConnection'> &
  Omit<ChatInit<Message>, 'transport'> & { experimental_throttle?: number };

/** What `useChat` returns, with the state of the history and of the connection. */
export interface AgentChat<Message extends UIMessage = UIMessage> extends UseChatHelpers<Message>, HistoryState {
  connection: Connection;
  /** Puts one more page of the history in front of `messages`. */
  loadEarlier(): Promise<void>;
}

/**
 * `useChat` for an agent. The history, the running answer and what other tabs do appear by themselves, and
 * `addToolApprovalResponse` and `addToolOutput` reach the agent. Create the client outside the component.
 *
 * @example
 * ```tsx
 * import { useAgentChat } from 'taskreel/ai/react';
 * import { TaskreelClient } from 'taskreel/client';
 *
 * const client = new TaskreelClient({ baseUrl: 'http://127.0.0.1:8000' });
 *
 * export function Help() {
 *   const { messages, sendMessage } = useAgentChat({ client, agent: 'support', id: 'help' });
 *   return <button onClick={() => sendMessage({ text: 'Hello' })}>{messages.length} messages</button>;
 * }
 * ```
 */
export function useAgentChat<Message extends UIMessage = UIMessage>(
  options: UseAgentChatOptions<Message>,
): AgentChat<Message> {
  const { client, agent, pollMs, ...init } = options;
  const [connection, onConnection] = useState<Connection>({ state: 'closed' });
  const transport = useMemo(
    () => new TaskreelChatTransport<Message>({ client, agent, pollMs, onConnection }),
    [client, agent, pollMs],
  );
  const chat = useChat<Message>({ ...init, transport });
  useEffect(() => transport.bind(chat));

  const { id, stop: stopStream } = chat;
  const stop = useCallback(async () => {
    // While an approval is open there is no stream to stop, but there is a task.
    void transport.cancel(id);
    await stopStream();
  }, [transport, id, stopStream]);
  const loadEarlier = useCallback(() => transport.loadEarlier(id), [transport, id]);
  return { ...chat, ...transport.history(id), connection, stop, loadEarlier };
}

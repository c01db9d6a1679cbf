import { useChat } from '@ai-sdk/react';
import { useEffect, useState, type ReactElement } from 'react';
import { TaskreelChatTransport } from 'taskreel/ai';
import type { Connection, TaskreelClient } from 'taskreel/client';
import { Composer } from './composer.js';
import { ConnectionBadge } from './connection-badge.js';
import { loadHistory, newHistory, saveHistory, type ChatMessage } from './history.js';
import { Message } from './message.js';

const SUGGESTIONS = ['What happens if I reload in mid-answer?', 'Save a note: water the ferns on Friday'];

export function Conversation({ client, model }: { client: TaskreelClient; model?: string }): ReactElement {
  const [history, setHistory] = useState(loadHistory);
  const [connection, onConnection] = useState<Connection>({ state: 'closed' });
  const [transport] = useState(
    () => new TaskreelChatTransport<ChatMessage>({ client, taskType: 'chat', onConnection }),
  );

  const chat = useChat({ ...history, transport, resume: true });
  useEffect(() => transport.bind(chat));

  const { id, messages, status, error } = chat;
  useEffect(() => saveHistory({ id, messages }), [id, messages]);

  const isBusy = status === 'submitted' || status === 'streaming';
  const send = (text: string): void => void chat.sendMessage({ text });
  const startOver = (): void => void chat.stop().then(() => setHistory(newHistory()));

  return (
    <>
      <header>
        <h1>Taskreel chat</h1>
        <ConnectionBadge connection={connection} />
        <button onClick={startOver} disabled={messages.length === 0}>
          New chat
        </button>
      </header>
      <p className="model">{model ? `Answers come from ${model}.` : 'A fixed script is answering, not a model.'}</p>

      <main>
        <div className="messages">
          {messages.length === 0 && (
            <section className="welcome">
              <h2>Try to break it</h2>
              <p>Ask something, then reload the page or go offline. The answer carries on.</p>
              {SUGGESTIONS.map((text) => (
                <button key={text} onClick={() => send(text)}>
                  {text}
                </button>
              ))}
            </section>
          )}
          {messages.map((message, index) => (
            <Message
              key={message.id}
              client={client}
              message={message}
              isLive={isBusy && index === messages.length - 1}
            />
          ))}
          {status === 'submitted' && messages.at(-1)?.role === 'user' && <p className="aside">Thinking…</p>}
          {error && (
            <p className="failure" role="alert">
              {error.message}
              {messages.length > 0 && <button onClick={() => void chat.regenerate()}>Try again</button>}
            </p>
          )}
        </div>
      </main>

      <Composer isBusy={isBusy} onSend={send} onStop={() => void chat.stop()} />
    </>
  );
}

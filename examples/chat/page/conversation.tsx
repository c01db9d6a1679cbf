import type { ReactElement } from 'react';
import { useAgentChat } from 'taskreel/ai/react';
import type { TaskreelClient } from 'taskreel/client';
import { Composer } from './composer.js';
import { ConnectionBadge } from './connection-badge.js';
import { Message, type ChatMessage } from './message.js';

const SUGGESTIONS = ['What happens if I reload in mid-answer?', 'Order 1042 arrived broken. Can I have a refund?'];

interface Props {
  client: TaskreelClient;
  id: string;
  model?: string;
}

export function Conversation({ client, id, model }: Props): ReactElement {
  const chat = useAgentChat<ChatMessage>({ client, agent: 'support', id });

  const { messages, status, error } = chat;
  const isBusy = status === 'submitted' || status === 'streaming';
  const send = (text: string): void => void chat.sendMessage({ text });

  return (
    <>
      <header>
        <h1>Taskreel chat</h1>
        <ConnectionBadge connection={chat.connection} />
        <button onClick={() => location.assign('/')} disabled={messages.length === 0}>
          New chat
        </button>
      </header>
      <p className="model">{model ? `Answers come from ${model}.` : 'A fixed script is answering, not a model.'}</p>

      <main>
        <div className="messages">
          {chat.isLoaded && messages.length === 0 && (
            <section className="welcome">
              <h2>Try to break it</h2>
              <p>Ask something, then reload, go offline or open this address in a second tab. The answer carries on.</p>
              {SUGGESTIONS.map((text) => (
                <button key={text} onClick={() => send(text)}>
                  {text}
                </button>
              ))}
            </section>
          )}
          {chat.hasEarlier && <button onClick={() => void chat.loadEarlier()}>Show earlier messages</button>}
          {messages.map((message) => (
            <Message key={message.id} message={message} onApproval={chat.addToolApprovalResponse} />
          ))}
          {isBusy && messages.at(-1)?.role === 'user' && <p className="aside">Thinking…</p>}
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

import { useState, type ReactElement } from 'react';
import type { ChatQuestion } from 'taskreel/ai';
import type { TaskreelClient } from 'taskreel/client';
import type { ChatMessage } from './history.js';

interface Props {
  client: TaskreelClient;
  message: ChatMessage;
  isLive: boolean;
}

export function Message({ client, message: { role, parts }, isLive }: Props): ReactElement {
  const questions = parts.flatMap((part) => (part.type === 'data-question' ? [part.data] : []));
  const status = parts.find((part) => part.type === 'data-task')?.data.status;

  return (
    <article className={role}>
      {parts.map((part, index) => {
        if (part.type === 'text') {
          return (
            <p key={index} className={isLive && part.state === 'streaming' ? 'text streaming' : 'text'} dir="auto">
              {part.text}
            </p>
          );
        }
        if (part.type !== 'tool-saveNote') return null;
        const question = questions.find(({ interaction }) => interaction?.toolCallId === part.toolCallId);
        return (
          <section key={index} className="tool">
            <h3>Save a note</h3>
            <strong>{part.input?.title}</strong>
            <p>{part.input?.text}</p>
            {part.output && <footer>{part.output.saved ? `✓ Saved in ${part.output.folder}` : 'Not saved'}</footer>}
            {isLive && question?.state === 'open' && <Approval client={client} question={question} />}
          </section>
        );
      })}
      {status === 'CANCELLED' && <p className="aside">Stopped</p>}
    </article>
  );
}

function Approval({ client, question }: { client: TaskreelClient; question: ChatQuestion }): ReactElement {
  const [isSending, setSending] = useState(false);
  const [failure, setFailure] = useState<string>();

  function answer(actionType: string): void {
    setSending(true);
    client.submitAction(question.taskId, { suspendId: question.suspendId, actionType }).catch((error: Error) => {
      setFailure(error.message);
      setSending(false);
    });
  }

  return (
    <footer>
      <button className="primary" disabled={isSending} onClick={() => answer('approve')}>
        Approve
      </button>
      <button disabled={isSending} onClick={() => answer('reject')}>
        Reject
      </button>
      {failure && <span role="alert">{failure}</span>}
    </footer>
  );
}

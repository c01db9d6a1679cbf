import type { ChatAddToolApproveResponseFunction, ToolUIPart, UIMessage } from 'ai';
import type { ReactElement } from 'react';
import type { ChatQuestion, ChatTask } from 'taskreel/ai';
import type { Order } from '../shop.js';

type Tools = {
  findOrder: { input: { id: string }; output: Order };
  refund: { input: { id: string }; output: { refunded: string } };
};

export type ChatMessage = UIMessage<unknown, { task: ChatTask; question: ChatQuestion }, Tools>;

interface Props {
  onApproval: ChatAddToolApproveResponseFunction;
}

const NOTES = { ACCEPTED: 'Waiting its turn…', RUNNING: '', COMPLETED: '', CANCELLED: 'Stopped', FAILED: 'Failed' };

export function Message({ message: { role, parts }, onApproval }: Props & { message: ChatMessage }): ReactElement {
  const task = parts.find((part) => part.type === 'data-task')?.data;
  const note = task && NOTES[task.status];

  return (
    <article className={role}>
      {parts.map((part, index) => {
        if (part.type === 'text') {
          return (
            <p key={index} className={part.state === 'streaming' ? 'text streaming' : 'text'} dir="auto">
              {part.text}
            </p>
          );
        }
        // The task waits for a deploy, and goes on by itself.
        if (part.type === 'data-question' && part.data.kind === 'SYSTEM_PAUSED' && part.data.state === 'open') {
          return (
            <p key={index} className="aside">
              {String(part.data.interaction?.message)}
            </p>
          );
        }
        const isTool = part.type === 'tool-findOrder' || part.type === 'tool-refund';
        return isTool && <ToolCall key={index} part={part} onApproval={onApproval} />;
      })}
      {note && <p className="aside">{task.error ? `${note}: ${task.error}` : note}</p>}
    </article>
  );
}

function ToolCall({ part, onApproval }: Props & { part: ToolUIPart<Tools> }): ReactElement {
  return (
    <section className="tool">
      <h3>{part.type === 'tool-refund' ? 'Refund' : 'Look up'}</h3>
      <strong>Order {part.input?.id}</strong>
      {part.state === 'approval-requested' ? (
        <footer>
          <button className="primary" onClick={() => onApproval({ id: part.approval.id, approved: true })}>
            Approve
          </button>
          <button onClick={() => onApproval({ id: part.approval.id, approved: false })}>Reject</button>
          An operator decides. Here, that is you.
        </footer>
      ) : (
        <footer>{outcomeOf(part)}</footer>
      )}
    </section>
  );
}

function outcomeOf(part: ToolUIPart<Tools>): string {
  if (part.state === 'output-error') return part.errorText;
  if (part.state === 'output-denied') return 'Declined';
  if (part.state !== 'output-available') return 'Working…';
  if (part.type === 'tool-refund') return `✓ Refunded ${part.output.refunded}`;
  return `${part.output.item} · ${part.output.total} · ${part.output.status}`;
}

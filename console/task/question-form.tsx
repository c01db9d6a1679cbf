import type { ReactNode } from 'react';
import type { Question } from '../../libs/client/index.js';
import { Code } from '../elements.js';
import { Form, type Submission } from '../form.js';
import { useClient } from '../client-context.js';

const OUTCOMES = {
  ACCEPTED: 'Answered.',
  DEDUPLICATED: 'Answered.',
  REJECTED_ALREADY_RESOLVED: 'Too late: this question is already settled.',
  REJECTED_EXPIRED: 'Too late: this question has expired.',
};

/** The wording that the task gave its question, if it is in one of the usual fields, and the rest of what it sent. */
export function readQuestion({ interaction = {}, uiHints = {}, reasonCode }: Question): {
  title: string;
  rest: [string, unknown][];
} {
  const fields = [...Object.entries(uiHints), ...Object.entries(interaction)];
  const wording = fields.find(([name, value]) => /^(title|question|prompt)$/.test(name) && typeof value === 'string');
  return { title: wording ? String(wording[1]) : reasonCode, rest: fields.filter((field) => field !== wording) };
}

export function PayloadField(): ReactNode {
  return (
    <details>
      <summary>Add a payload</summary>
      <textarea name="payload" aria-label="Payload, as JSON" placeholder="{ }" rows={3} spellCheck={false} />
    </details>
  );
}

export function QuestionForm({ taskId, question }: { taskId: string; question: Question }): ReactNode {
  const client = useClient();
  const { suspendId, allowedActions } = question;
  const { rest } = readQuestion(question);

  async function answer({ json, fields, key }: Submission): Promise<string> {
    const payload = json('payload');
    if (payload !== undefined && (typeof payload !== 'object' || Array.isArray(payload))) {
      throw new Error('The payload must be a JSON object, such as {"note": "Looks right"}.');
    }
    const { status } = await client.submitAction(taskId, {
      suspendId,
      actionType: String(fields.get('actionType')),
      payload: payload ? { ...payload } : undefined,
      clientActionId: key,
    });
    return OUTCOMES[status];
  }

  const lines = rest.map(([name, value]) => `${name}: ${typeof value === 'string' ? value : JSON.stringify(value)}`);
  return (
    <Form onSubmit={answer}>
      {lines.length > 0 && <Code text={lines.join('\n')} />}
      <div className="buttons answers">
        {allowedActions.map((action, index) => (
          <button key={index} name="actionType" value={action} className={index === 0 ? 'primary' : undefined}>
            {action}
          </button>
        ))}
        <PayloadField />
      </div>
    </Form>
  );
}

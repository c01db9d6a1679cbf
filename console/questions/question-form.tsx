import type { ReactNode } from 'react';
import type { Question } from '../../libs/client/index.js';
import { useClient } from '../client-context.js';
import { Values } from '../elements.js';
import { Form, type Submission } from '../form.js';
import { hasFields, payloadIn, SchemaFields } from './schema-fields.js';

/** What an agent reads from the answer to an approval. */
const APPROVAL_SCHEMA = {
  properties: { reason: { type: 'string', title: 'If you reject, tell the model why' } },
};

interface Wording {
  title: string;
  /** The rest of what the task sent, or the input of the tool that it asks about. */
  rest: unknown;
  isApproval?: boolean;
}

export function readQuestion({ interaction = {}, uiHints = {}, reasonCode }: Question): Wording {
  const { toolName, toolCallId, input } = interaction;
  if (typeof toolName === 'string' && typeof toolCallId === 'string') {
    if (reasonCode === 'approval_required')
      return { title: `Run the tool “${toolName}”?`, rest: input, isApproval: true };
    if (reasonCode === 'tool_call') return { title: `The user’s page is to run the tool “${toolName}”`, rest: input };
  }
  const fields = [...Object.entries(uiHints).filter(([name]) => name !== 'answeredBy'), ...Object.entries(interaction)];
  const wording = fields.find(([name, value]) => /^(title|question|prompt)$/.test(name) && typeof value === 'string');
  const rest = Object.fromEntries(fields.filter((field) => field !== wording));
  return { title: wording ? String(wording[1]) : reasonCode, rest };
}

export function PayloadField(): ReactNode {
  return (
    <details>
      <summary>Add a payload</summary>
      <textarea name="payload" aria-label="Payload, as JSON" placeholder="{ }" rows={3} spellCheck={false} />
    </details>
  );
}

function typedPayload({ json }: Submission): Record<string, unknown> | undefined {
  const payload = json('payload');
  if (payload !== undefined && (typeof payload !== 'object' || Array.isArray(payload))) {
    throw new Error('The payload must be a JSON object, such as {"note": "Looks right"}.');
  }
  return payload ? { ...payload } : undefined;
}

interface QuestionProps {
  taskId: string;
  question: Question;
  payloadSchema?: Record<string, unknown>;
  /** Takes the outcome, which the form would otherwise show. */
  onSettled?: (outcome: string) => void;
}

export function QuestionForm({ taskId, question, payloadSchema, onSettled }: QuestionProps): ReactNode {
  const client = useClient();
  const { suspendId, allowedActions } = question;
  const { rest, isApproval } = readQuestion(question);
  const schema = payloadSchema ?? (isApproval ? APPROVAL_SCHEMA : undefined);

  async function answer(submission: Submission): Promise<string | void> {
    const { fields, key } = submission;
    const actionType = String(fields.get('actionType'));
    const payload = hasFields(schema) ? payloadIn(fields, schema) : typedPayload(submission);
    const { status } = await client.submitAction(taskId, { suspendId, actionType, payload, clientActionId: key });
    const outcome = {
      ACCEPTED: `Answered: ${actionType}.`,
      DEDUPLICATED: `Answered: ${actionType}.`,
      REJECTED_ALREADY_RESOLVED: 'Too late: this question is already settled.',
      REJECTED_EXPIRED: 'Too late: this question has expired.',
    }[status];
    return onSettled ? onSettled(outcome) : outcome;
  }

  return (
    <Form onSubmit={answer}>
      {/* Enter in a field presses a form's first button, which must not approve anything. */}
      <button hidden disabled />
      <Values value={rest} />
      {hasFields(schema) && <SchemaFields schema={schema} />}
      <div className="buttons answers">
        {allowedActions.map((action, index) => (
          <button key={index} name="actionType" value={action} className={index === 0 ? 'primary' : undefined}>
            {action}
          </button>
        ))}
        {!hasFields(schema) && <PayloadField />}
      </div>
    </Form>
  );
}

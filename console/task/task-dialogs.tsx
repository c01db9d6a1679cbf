import type { ReactNode } from 'react';
import type { TaskDetail } from '../../protocol/tasks.js';
import { Field, FormDialog, type Submission } from '../form.js';
import { useClient } from '../client-context.js';
import { taskLink } from '../route.js';
import type { OperationRow } from './operation-row.js';

interface DialogProps {
  task: TaskDetail;
  onClose: () => void;
}

export const canRetry = ({ status }: TaskDetail): boolean => status === 'FAILED' || status === 'CANCELLED';

export function CancelDialog({ task, onClose, onRequested }: DialogProps & { onRequested: () => void }): ReactNode {
  const client = useClient();
  async function cancel({ text }: Submission): Promise<void> {
    await client.cancelTask(task.taskId, { reason: text('reason') });
    onRequested();
  }
  const confirm = <button className="danger">Cancel task</button>;
  return (
    <FormDialog title="Cancel this task?" confirm={confirm} onSubmit={cancel} onClose={onClose}>
      <p className="muted">Its running steps are aborted and its child tasks are cancelled. It can be retried later.</p>
      <Field label="Reason, which its owner will see (optional)">
        <input name="reason" maxLength={4096} autoComplete="off" />
      </Field>
    </FormDialog>
  );
}

export function RetryDialog({ task, from, onClose }: DialogProps & { from?: OperationRow }): ReactNode {
  const client = useClient();
  async function retry({ key }: Submission): Promise<void> {
    const { taskId } = await client.retryTask(task.taskId, {
      clientRequestId: key,
      fromStep: from?.operation.operationId,
    });
    location.assign(taskLink(taskId));
  }
  const confirm = <button className="primary">Retry task</button>;
  return (
    <FormDialog title="Retry this task?" confirm={confirm} onSubmit={retry} onClose={onClose}>
      <p className="muted">
        A new task starts with the same input and owner.{' '}
        {from
          ? `Steps before “${from.name}” keep their results. The rest run again, with their effects.`
          : 'Finished steps keep their results and do not run again.'}
      </p>
    </FormDialog>
  );
}

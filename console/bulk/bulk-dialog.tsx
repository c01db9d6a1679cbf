import { useCallback, useState, type ReactNode } from 'react';
import type { BulkAction } from '../../protocol/bulk-actions.js';
import type { TaskFilter } from '../../protocol/tasks.js';
import { useClient, useTaskTypes } from '../client-context.js';
import { count, Problem } from '../elements.js';
import { Field, FormDialog, type Submission } from '../form.js';
import { FilterChips } from '../list/filter-bar.js';
import { asCountedAt } from '../list/filter.js';
import { usePolling } from '../polling.js';
import { linkTo } from '../route.js';
import { ACTIONS } from './wording.js';

type Choice = Pick<BulkAction, 'action' | 'version'>;

/** Offers the actions that could apply to a task which matches. */
export function BulkButtons({ filter }: { filter: TaskFilter }): ReactNode {
  const [choice, choose] = useState<Choice>();
  const { status, errorCode, waitingOn, endedAfter, endedBefore, taskType } = filter;
  const isUnfinished = status === 'ACCEPTED' || status === 'RUNNING' || waitingOn !== undefined;
  const hasEnded = !isUnfinished && (status ?? errorCode ?? endedAfter ?? endedBefore) !== undefined;
  const offer = (action: Choice['action']): ReactNode => (
    <button onClick={() => choose({ action })}>{ACTIONS[action].verb} all…</button>
  );
  return (
    <>
      {!isUnfinished && status !== 'COMPLETED' && offer('retry')}
      {waitingOn === 'code' && offer('resume')}
      {!hasEnded && taskType && <MoveChoice taskType={taskType} onChoose={choose} />}
      {!hasEnded && offer('cancel')}
      {offer('delete')}
      {choice && <BulkDialog {...choice} filter={filter} onClose={() => choose(undefined)} />}
    </>
  );
}

function MoveChoice({ taskType, onChoose }: { taskType: string; onChoose: (choice: Choice) => void }): ReactNode {
  const versions = useTaskTypes(useClient()).data?.find((type) => type.taskType === taskType)?.versions ?? [];
  if (versions.length < 2) return null;
  return versions
    .filter(({ workers }) => workers > 0)
    .map(({ version }) => (
      <button key={version} onClick={() => onChoose({ action: 'move', version })}>
        Move all to version {version}…
      </button>
    ));
}

function BulkDialog({
  action,
  version,
  filter,
  onClose,
}: Choice & { filter: TaskFilter; onClose: () => void }): ReactNode {
  const client = useClient();
  const { data: counted, error } = usePolling(
    useCallback(
      (signal) => client.startBulkAction({ action, version, filter, dryRun: true }, { signal }),
      [client, action, version, filter],
    ),
    'once',
  );
  const { verb, effect } = ACTIONS[action];
  const affected = counted ? counted.total - counted.skipped : 0;

  async function start({ text, key }: Submission): Promise<void> {
    if (!counted) return;
    const request = {
      action,
      version,
      reason: text('reason'),
      filter: asCountedAt(filter, counted.createdAt, action === 'retry'),
    };
    const { bulkActionId } = await client.startBulkAction({ ...request, clientRequestId: key });
    location.assign(linkTo('bulk', { id: bulkActionId }));
  }

  const confirm = (
    <button className={action === 'delete' || action === 'cancel' ? 'danger' : 'primary'} disabled={affected === 0}>
      {counted ? `${verb} ${count(affected, 'task')}` : verb}
    </button>
  );
  return (
    <FormDialog title={`${verb} the tasks that match?`} confirm={confirm} onSubmit={start} onClose={onClose}>
      <FilterChips filter={filter} />
      <p className="muted">{effect}</p>
      <Problem error={error} />
      <div role="status">
        {counted ? (
          <p>
            <strong className="figure">{count(counted.total, 'task')}</strong>{' '}
            {counted.total === 1 ? 'matches' : 'match'}
            {counted.skipped > 0 && `, of which ${counted.skipped.toLocaleString('en')} will be skipped`}.
          </p>
        ) : (
          !error && 'Counting…'
        )}
        <Reasons reasons={counted?.reasons ?? []} />
      </div>
      {action === 'cancel' && (
        <Field label="Reason, which their owners will see (optional)">
          <input name="reason" maxLength={1000} autoComplete="off" />
        </Field>
      )}
    </FormDialog>
  );
}

export function Reasons({ reasons }: Pick<BulkAction, 'reasons'>): ReactNode {
  if (reasons.length === 0) return null;
  return (
    <ul className="muted">
      {reasons.map(({ outcome, reason, count: amount }) => (
        <li key={outcome + reason}>{`${amount.toLocaleString('en')} ${outcome}: ${reason}`}</li>
      ))}
    </ul>
  );
}

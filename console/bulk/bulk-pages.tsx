import { useCallback, useEffect, useState, type ReactNode } from 'react';
import type { BulkAction } from '../../protocol/bulk-actions.js';
import { useClient } from '../client-context.js';
import { Badge, count, Empty, Facts, Loading, Pager, Problem, Stats, Table, TaskLink } from '../elements.js';
import { Form } from '../form.js';
import { FilterChips } from '../list/filter-bar.js';
import { PauseControl } from '../pause.js';
import { usePolling } from '../polling.js';
import { linkTo, useTitle } from '../route.js';
import { ClockTime, Elapsed, RelativeTime } from '../time.js';
import { Reasons } from './bulk-dialog.js';
import { ACTIONS, BULK_STATUSES } from './wording.js';

const OUTCOMES_PER_PAGE = 100;
const OUTCOMES = {
  done: { label: 'Done', tone: 'good' },
  skipped: { label: 'Skipped', tone: 'neutral' },
  failed: { label: 'Failed', tone: 'bad' },
  pending: { label: 'Not reached', tone: 'waiting' },
} as const;

const titleOf = ({ action, total, version }: BulkAction): string =>
  `${ACTIONS[action].verb} ${count(total, 'task')}${version ? ` to version ${version}` : ''}`;
const reached = ({ done, skipped, failed }: BulkAction): number => done + skipped + failed;

export function BulkListPage(): ReactNode {
  useTitle('Bulk actions');
  const client = useClient();
  const { data, error } = usePolling(
    useCallback((signal) => client.listBulkActions({ signal }), [client]),
    3000,
  );
  return (
    <>
      <div className="heading">
        <h1>Bulk actions</h1>
      </div>
      <Problem error={error} />
      {!data && !error && <Loading />}
      {data?.length === 0 && (
        <Empty title="No bulk actions yet">
          Filter <a href={linkTo('tasks')}>the tasks</a>, then act on all that match.
        </Empty>
      )}
      {data?.[0] && (
        <Table columns={['Status', 'Action', 'Filter', 'By']} numbers={['Done', 'Skipped', 'Failed', 'Started']}>
          {data.map((bulk) => (
            <tr key={bulk.bulkActionId} className="linked">
              <td>
                <Badge {...BULK_STATUSES[bulk.status]} />
              </td>
              <td>
                <a href={linkTo('bulk', { id: bulk.bulkActionId })}>{titleOf(bulk)}</a>
              </td>
              <td>
                <FilterChips filter={bulk.filter} />
              </td>
              <td>{bulk.createdBy}</td>
              {[bulk.done, bulk.skipped, bulk.failed].map((amount, index) => (
                <td key={index} className="number">
                  {amount.toLocaleString('en')}
                </td>
              ))}
              <td className="number muted">
                <RelativeTime at={bulk.createdAt} />
              </td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}

export function BulkPage({ id, cursor }: { id: string; cursor: string | undefined }): ReactNode {
  const client = useClient();
  const [hasEnded, setEnded] = useState(false);
  const offset = Number(cursor ?? 0);
  const load = useCallback(
    async (signal: AbortSignal) => {
      // In this order, so that an action which has ended comes with its last outcomes.
      const bulk = await client.getBulkAction(id, { signal });
      return { bulk, ...(await client.listBulkOutcomes(id, { offset, limit: OUTCOMES_PER_PAGE, signal })) };
    },
    [client, id, offset],
  );
  const { data, error, refresh } = usePolling(load, hasEnded ? undefined : 1000);
  const endedAt = data?.bulk.endedAt;
  useEffect(() => setEnded(endedAt !== undefined), [endedAt]);
  useTitle(data ? titleOf(data.bulk) : 'Bulk action');
  if (!data) return error ? <Problem error={error} /> : <Loading />;
  const { bulk, outcomes, nextOffset } = data;

  return (
    <>
      <div className="heading">
        <h1>{titleOf(bulk)}</h1>
        <span className="grow" role="status">
          <Badge {...BULK_STATUSES[bulk.status]} />
        </span>
        {bulk.filter.taskType && <PauseControl taskType={bulk.filter.taskType} />}
        {bulk.status === 'RUNNING' && (
          <Form onSubmit={() => client.stopBulkAction(id).then(refresh)}>
            <button className="danger">Stop</button>
          </Form>
        )}
      </div>
      <Problem error={error} />
      <FilterChips filter={bulk.filter} />
      <section className="card padded stack" aria-label="Progress">
        <Stats
          stats={{ Done: bulk.done, Skipped: bulk.skipped, Failed: bulk.failed, Left: bulk.total - reached(bulk) }}
        />
        <progress className="whole" aria-label="Tasks reached" max={bulk.total || 1} value={reached(bulk)} />
        <Reasons reasons={bulk.reasons} />
        <Facts
          facts={{
            By: bulk.createdBy,
            Started: <ClockTime at={bulk.createdAt} />,
            Duration: <Elapsed from={bulk.createdAt} to={endedAt} />,
          }}
        />
      </section>
      {outcomes[0] && (
        <Table columns={['Outcome', 'Task', 'Detail']}>
          {outcomes.map(({ taskId, outcome, reason, retryTaskId }) => (
            <tr key={taskId}>
              <td>
                <Badge {...OUTCOMES[outcome]} />
              </td>
              <td>
                <TaskLink taskId={taskId} />
              </td>
              <td className="wraps">
                {reason}
                {retryTaskId && (
                  <>
                    Retried as <TaskLink taskId={retryTaskId} />
                  </>
                )}
              </td>
            </tr>
          ))}
        </Table>
      )}
      <Pager page="bulk" query={{ id, cursor }} next={nextOffset?.toString()} />
    </>
  );
}

import { useCallback, type ReactNode } from 'react';
import type { OverviewResponse } from '../protocol/operator.js';
import { useClient } from './client-context.js';
import { Loading, Problem, Stats, Table } from './elements.js';
import { PauseButton, PausedBadge } from './pause.js';
import { usePolling } from './polling.js';
import { linkTo, useTitle, type Query } from './route.js';
import { NoTypes } from './types-page.js';

type TypeOverview = OverviewResponse['taskTypes'][number];

const tokensOf = ({ usage }: TypeOverview): number => usage.inputTokens + usage.outputTokens;

export function OverviewPage(): ReactNode {
  useTitle('Overview');
  const client = useClient();
  const { data, error, refresh } = usePolling(
    useCallback((signal) => client.getOverview({ signal }), [client]),
    5000,
  );
  const sum = (of: (type: TypeOverview) => number): number =>
    data?.taskTypes.reduce((total, type) => total + of(type), 0) ?? 0;
  return (
    <>
      <div className="heading">
        <h1>Overview</h1>
        <p className="muted">What ended in the last hour, and what is unfinished now.</p>
      </div>
      <Problem error={error} />
      {!data && !error && <Loading />}
      {data?.taskTypes.length === 0 && <NoTypes />}
      {data?.taskTypes[0] && (
        <>
          <section className="card padded" aria-label="Totals">
            <Stats
              stats={{
                Completed: sum((type) => type.completed),
                Failed: sum((type) => type.failed),
                Running: sum((type) => type.running),
                Asking: sum((type) => type.asking),
                'Not started': sum((type) => type.backlog),
                Tokens: sum(tokensOf),
              }}
            />
          </section>
          <Table
            columns={['Type', 'Outcomes', 'Failures by code']}
            numbers={['Completed', 'Failed', 'Cancelled', 'Running', 'Asking', 'Not started', 'Tokens', '']}
          >
            {data.taskTypes.map((type) => (
              <TypeRow key={type.taskType} type={type} since={data.since} onChange={refresh} />
            ))}
          </Table>
        </>
      )}
    </>
  );
}

function TypeRow({ type, since, onChange }: { type: TypeOverview; since: string; onChange: () => void }): ReactNode {
  const { taskType, completed, failed, cancelled, usage } = type;
  const ended = (filter: Query): string => linkTo('tasks', { taskType, ...filter, endedAfter: since });
  const figure = (amount: number, href: string): ReactNode => (
    <td className="number muted">{amount === 0 ? '–' : <a href={href}>{amount.toLocaleString('en')}</a>}</td>
  );
  return (
    <tr>
      <td>
        <strong>{taskType}</strong> {type.paused && <PausedBadge />}
      </td>
      <td>
        <span className="shares" aria-hidden>
          <span className="good" style={{ flexGrow: completed }} />
          <span className="bad" style={{ flexGrow: failed }} />
          <span className="neutral" style={{ flexGrow: cancelled }} />
        </span>
      </td>
      <td>
        <div className="chips">
          {type.failures.map(({ errorCode, count }) => (
            <a key={errorCode} className="chip bad" href={ended({ status: 'FAILED', errorCode })}>
              <code>{errorCode}</code> <strong>{count.toLocaleString('en')}</strong>
            </a>
          ))}
        </div>
      </td>
      {figure(completed, ended({ status: 'COMPLETED' }))}
      {figure(failed, ended({ status: 'FAILED' }))}
      {figure(cancelled, ended({ status: 'CANCELLED' }))}
      {figure(type.running, linkTo('tasks', { taskType, status: 'RUNNING' }))}
      {figure(type.asking, linkTo('inbox', { taskType }))}
      {figure(type.backlog, linkTo('tasks', { taskType, status: 'ACCEPTED' }))}
      <td className="number muted" title={`${usage.inputTokens} in, ${usage.outputTokens} out`}>
        {tokensOf(type) === 0 ? '–' : tokensOf(type).toLocaleString('en')}
      </td>
      <td className="number">
        <PauseButton taskType={taskType} isPaused={type.paused} onChange={onChange} />
      </td>
    </tr>
  );
}

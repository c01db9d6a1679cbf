import type { ReactNode } from 'react';
import { Badge, count, Empty, Loading, Problem, Table } from './elements.js';
import { useClient, useTaskTypes } from './client-context.js';
import { PauseButton, PausedBadge } from './pause.js';
import { linkTo, useTitle } from './route.js';

export function NoTypes(): ReactNode {
  return (
    <Empty title="No task types yet">
      A worker announces them when it starts: <code>taskreel worker tasks.ts</code>
    </Empty>
  );
}

export function TypesPage(): ReactNode {
  useTitle('Task types');
  const { data, error, refresh } = useTaskTypes(useClient(), 3000);
  const rows = data?.flatMap(({ taskType, pausedAt, versions }) =>
    versions.map(({ version, workers, backlog }, index) => (
      <tr key={JSON.stringify([taskType, version])}>
        <td>
          <a href={linkTo('tasks', { taskType })}>{index === 0 ? <strong>{taskType}</strong> : taskType}</a>{' '}
          {index === 0 && pausedAt && <PausedBadge />}
        </td>
        <td>
          {version} {index === 0 && versions.length > 1 && <span className="tag">newest</span>}
        </td>
        <td>
          {workers > 0 ? (
            <Badge label={count(workers, 'worker')} tone="good" />
          ) : (
            <Badge label="No worker" tone={index === 0 || backlog > 0 ? 'bad' : 'neutral'} />
          )}
        </td>
        <td className="number">{backlog.toLocaleString('en')}</td>
        <td className="number">
          {index === 0 && (
            <div className="buttons end">
              <a href={linkTo('start', { taskType })} aria-label={`Start ${taskType}`}>
                Start
              </a>
              <PauseButton taskType={taskType} isPaused={pausedAt !== undefined} onChange={refresh} />
            </div>
          )}
        </td>
      </tr>
    )),
  );

  return (
    <>
      <div className="heading">
        <h1>Task types</h1>
        <p className="muted">The backlog is the tasks that are ready to run and wait for a free worker.</p>
      </div>
      <Problem error={error} />
      {!rows && !error && <Loading />}
      {rows?.length === 0 && <NoTypes />}
      {rows?.[0] && (
        <Table columns={['Type', 'Version', 'Workers']} numbers={['Backlog', '']}>
          {rows}
        </Table>
      )}
    </>
  );
}

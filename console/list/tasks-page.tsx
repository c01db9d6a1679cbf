import { useCallback, useMemo, type ReactNode } from 'react';
import type { TaskFilter, TaskSummary } from '../../protocol/tasks.js';
import { BulkButtons } from '../bulk/bulk-dialog.js';
import { useClient } from '../client-context.js';
import { Badge, count, Empty, Loading, Pager, Problem, STATUSES, Table, TaskLink } from '../elements.js';
import { Form } from '../form.js';
import { PauseControl } from '../pause.js';
import { usePolling } from '../polling.js';
import { linkTo, taskLink, useTitle, type Query } from '../route.js';
import { Elapsed, RelativeTime } from '../time.js';
import { FilterBar, FilterChips } from './filter-bar.js';
import { filterIn } from './filter.js';

const PAGE_SIZE = 50;

export function TasksPage({ query }: { query: Query }): ReactNode {
  useTitle('Tasks');
  const place = linkTo('tasks', query);
  const filter = useMemo(() => filterIn(query), [place]);
  return (
    <>
      <div className="heading">
        <h1>Tasks</h1>
        <Form onSubmit={async ({ text }) => location.assign(taskLink(text('id') ?? ''))}>
          <input name="id" className="wide" aria-label="Open a task by id" placeholder="Open a task by id" required />
        </Form>
      </div>
      <FilterBar filter={filter instanceof Error ? {} : filter} />
      {filter instanceof Error ? (
        <Problem error={filter} />
      ) : (
        <Matches key={place} filter={filter} cursor={query.cursor} />
      )}
    </>
  );
}

function Matches({ filter, cursor }: { filter: TaskFilter; cursor: string | undefined }): ReactNode {
  const client = useClient();
  const { data, error } = usePolling(
    useCallback(
      (signal) => client.listTasks({ ...filter, cursor, limit: PAGE_SIZE }, { signal }),
      [client, filter, cursor],
    ),
    2000,
  );
  const isFiltered = Object.keys(filter).length > 0;

  function nothing(): ReactNode {
    if (cursor || isFiltered) {
      return (
        <Empty title="No task matches">
          <a href={linkTo('tasks')}>Clear the filters</a>
        </Empty>
      );
    }
    return (
      <Empty title="No tasks yet">
        They appear here as they are created. <a href={linkTo('start')}>Start one</a>
      </Empty>
    );
  }

  return (
    <>
      {isFiltered && (
        <div className="buttons">
          <FilterChips filter={filter} isRemovable />
          {filter.taskType && <PauseControl taskType={filter.taskType} />}
          <BulkButtons filter={filter} />
        </div>
      )}
      <Problem error={error} />
      {!data && !error && <Loading />}
      {data?.tasks.length === 0 && <div className="card">{nothing()}</div>}
      {data?.tasks[0] && (
        <Table className="tasks" columns={['Status', 'Type', 'Task', 'Owner']} numbers={['Created', 'Duration']}>
          {data.tasks.map((task) => (
            <TaskRow key={task.taskId} task={task} />
          ))}
        </Table>
      )}
      {data && (
        <Pager page="tasks" query={{ ...filter, cursor }} next={data.nextCursor} labels={['Newest', 'Older']}>
          {data.tasks[0] && `${count(data.tasks.length, 'task')}${data.nextCursor || cursor ? ' on this page' : ''}`}
        </Pager>
      )}
    </>
  );
}

function TaskRow({ task }: { task: TaskSummary }): ReactNode {
  const marks = [
    task.version?.replace(/^(?=\d)/, 'v'),
    task.parentTaskId && 'child',
    task.retryOfTaskId && 'retry',
    task.retriedAsTaskId && 'retried',
    ...(task.tags ?? []).map((tag) => `#${tag}`),
  ];
  return (
    <tr className="linked">
      <td>
        <Badge {...STATUSES[task.status]} /> {task.errorCode && <code className="toned bad">{task.errorCode}</code>}
      </td>
      <td>
        <strong>{task.taskType}</strong>{' '}
        {marks.filter(Boolean).map((mark, index) => (
          <span key={index} className="tag">
            {mark}
          </span>
        ))}
      </td>
      <td>
        <TaskLink taskId={task.taskId} />
      </td>
      <td>{task.ownerId}</td>
      <td className="number muted">
        <RelativeTime at={task.createdAt} />
      </td>
      <td className="number">
        <Elapsed from={task.createdAt} to={task.endedAt} />
      </td>
    </tr>
  );
}

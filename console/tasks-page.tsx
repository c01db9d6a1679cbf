import { useCallback, type ReactNode } from 'react';
import type { TaskreelClient } from '../libs/client/index.js';
import type { TaskStatus } from '../protocol/events.js';
import type { ListTasksQuery, ListTasksResponse, TaskSummary } from '../protocol/tasks.js';
import { Badge, Empty, Loading, Problem, STATUSES, TaskLink } from './elements.js';
import { Form } from './form.js';
import { useClient, useTaskTypes } from './client-context.js';
import { usePolling } from './polling.js';
import { linkTo, taskLink, useTitle } from './route.js';
import { Elapsed, RelativeTime } from './time.js';

const PAGE_SIZE = 50;
const MAX_REQUESTS_PER_PAGE = 5;

type Filter = Pick<ListTasksQuery, 'status' | 'taskType' | 'ownerId' | 'conversationId'>;

const isStatus = (text = ''): text is TaskStatus => Object.hasOwn(STATUSES, text);

export function TasksPage({ query }: { query: Record<string, string | undefined> }): ReactNode {
  useTitle('Tasks');
  const { status, taskType, ownerId, conversationId, cursor } = query;
  const filter: Filter = { status: isStatus(status) ? status : undefined, taskType, ownerId, conversationId };
  const types = useTaskTypes(useClient()).data?.map((type) => type.taskType) ?? [];
  const change = (changes: Filter): void => location.assign(linkTo('tasks', { ...filter, ...changes }));

  const textFilter = (name: 'ownerId' | 'conversationId', label: string): ReactNode => (
    <Form onSubmit={async ({ text }) => change({ [name]: text(name) })}>
      <input
        name={name}
        type="search"
        aria-label={label}
        placeholder={label}
        ref={(input) => void (input && input !== document.activeElement && (input.value = filter[name] ?? ''))}
        onChange={({ target }) => target.value === '' && change({ [name]: undefined })}
      />
    </Form>
  );

  return (
    <>
      <div className="heading">
        <h1>Tasks</h1>
        <Form onSubmit={async ({ text }) => location.assign(taskLink(text('id') ?? ''))}>
          <input name="id" className="wide" aria-label="Open a task by id" placeholder="Open a task by id" required />
        </Form>
      </div>
      <div className="filters">
        <nav className="segments" aria-label="Status">
          {[['', { label: 'All' }] as const, ...Object.entries(STATUSES)].map(([value, { label }]) => (
            <a key={value} href={linkTo('tasks', { ...filter, status: value })} aria-current={value === (status ?? '')}>
              {label}
            </a>
          ))}
        </nav>
        <select aria-label="Type" value={taskType ?? ''} onChange={({ target }) => change({ taskType: target.value })}>
          <option value="">All types</option>
          {[...new Set(types.concat(taskType ?? []))].map((type) => (
            <option key={type} value={type}>
              {type}
            </option>
          ))}
        </select>
        {textFilter('ownerId', 'Owner')}
        {textFilter('conversationId', 'Conversation')}
      </div>
      <TaskTable key={linkTo('tasks', query)} filter={filter} cursor={cursor} />
    </>
  );
}

/** A filtered page from the gateway can be short without being the last. */
async function fillPage(
  client: TaskreelClient,
  query: ListTasksQuery,
  signal: AbortSignal,
): Promise<ListTasksResponse> {
  const tasks: TaskSummary[] = [];
  let { cursor } = query;
  for (let requests = 1; ; requests++) {
    const page = await client.listTasks({ ...query, cursor, limit: PAGE_SIZE - tasks.length }, { signal });
    tasks.push(...page.tasks);
    if (!page.nextCursor || tasks.length >= PAGE_SIZE || requests === MAX_REQUESTS_PER_PAGE) return { ...page, tasks };
    cursor = page.nextCursor;
  }
}

function TaskTable({ filter, cursor }: { filter: Filter; cursor: string | undefined }): ReactNode {
  const client = useClient();
  const { status, taskType, ownerId, conversationId } = filter;
  const load = useCallback(
    (signal: AbortSignal) => fillPage(client, { status, taskType, ownerId, conversationId, cursor }, signal),
    [client, status, taskType, ownerId, conversationId, cursor],
  );
  const { data, error } = usePolling(load, 2000);
  if (!data) return error ? <Problem error={error} /> : <Loading />;

  function nothing(): ReactNode {
    if (cursor || Object.values(filter).some(Boolean)) {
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
      <Problem error={error} />
      <div className="card table">
        {data.tasks.length === 0 ? (
          nothing()
        ) : (
          <table>
            <thead>
              <tr>
                <th>Status</th>
                <th>Type</th>
                <th>Task</th>
                <th>Owner</th>
                <th className="number">Created</th>
                <th className="number">Duration</th>
              </tr>
            </thead>
            <tbody>
              {data.tasks.map((task) => (
                <TaskRow key={task.taskId} task={task} />
              ))}
            </tbody>
          </table>
        )}
      </div>
      <nav className="buttons end" aria-label="More tasks">
        {cursor && (
          <a className="button" href={linkTo('tasks', filter)}>
            Newest
          </a>
        )}
        {data.nextCursor && (
          <a className="button" href={linkTo('tasks', { ...filter, cursor: data.nextCursor })}>
            Older
          </a>
        )}
      </nav>
    </>
  );
}

function TaskRow({ task }: { task: TaskSummary }): ReactNode {
  return (
    <tr className="linked">
      <td>
        <Badge {...STATUSES[task.status]} />
      </td>
      <td>
        <strong>{task.taskType}</strong>{' '}
        {task.version && <span className="tag">{task.version.replace(/^(?=\d)/, 'v')}</span>}{' '}
        {task.parentTaskId && <span className="tag">child</span>}{' '}
        {task.retryOfTaskId && <span className="tag">retry</span>}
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

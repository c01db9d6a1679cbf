import { useCallback, useEffect, useMemo, useState, type ReactNode } from 'react';
import { TaskreelError } from '../../libs/client/index.js';
import { useTask, type TaskSnapshot } from '../../libs/client/react.js';
import { formatBytes } from '../../protocol/format-bytes.js';
import type { TaskDetail } from '../../protocol/tasks.js';
import { Badge, Card, Empty, Facts, Json, Loading, Problem, STATUSES, TaskLink } from '../elements.js';
import { useClient } from '../client-context.js';
import { usePolling } from '../polling.js';
import { linkTo, useTitle } from '../route.js';
import { ClockTime, Elapsed } from '../time.js';
import { Diagnosis } from './diagnosis.js';
import { historyLoader } from './history.js';
import { rowsOf } from './operation-row.js';
import { Messages, Output } from './output.js';
import { CancelDialog, canRetry, RetryDialog } from './task-dialogs.js';
import { isChat, Transcript } from './transcript.js';
import { Waterfall } from './waterfall.js';

const POLL_MS = 1500;

export function TaskPage({ taskId }: { taskId: string }): ReactNode {
  const client = useClient();
  const [hasEnded, setEnded] = useState(false);
  const pauseMs = hasEnded ? undefined : POLL_MS;

  // Events say what a client sees. Steps, waits and workers are not in them, so those are polled.
  const view = useTask(client, taskId);
  const detail = usePolling(
    useCallback((signal) => client.getTask(taskId, { signal }), [client, taskId]),
    pauseMs,
  );
  const history = usePolling(
    useMemo(() => historyLoader(client, taskId), [client, taskId]),
    pauseMs,
  );
  const task = detail.data;
  const endedAt = task?.endedAt;
  useEffect(() => setEnded(endedAt !== undefined), [endedAt]);
  useEffect(() => {
    if (!view.cursor || hasEnded) return;
    detail.refresh();
    history.refresh();
  }, [view.status, view.questions]);
  useTitle(task ? `${task.taskType} · ${STATUSES[task.status].label}` : 'Task');

  const operations = history.data?.operations;
  const input = history.data?.input;
  const generation = history.data?.generation;
  const rows = useMemo(() => operations && rowsOf(operations, endedAt), [operations, endedAt]);
  // The page is drawn for every frame of output, which these do not depend on.
  const diagnosis = useMemo(() => task && <Diagnosis task={task} rows={rows ?? []} />, [task, rows]);
  const waterfall = useMemo(() => task && <Waterfall task={task} rows={rows} />, [task, rows]);
  const inputJson = useMemo(() => (input === undefined ? <Loading /> : <Json value={input} />), [input]);
  const hasChat = isChat(view);
  const transcript = useMemo(() => task && hasChat && <Transcript task={task} input={input} />, [task, hasChat, input]);
  const resultJson = useMemo(() => <Json value={task?.result} />, [task]);

  if (detail.error instanceof TaskreelError && detail.error.code === 'TASK_NOT_FOUND') {
    return (
      <Empty title="There is no such task">
        <code>{taskId}</code> may have expired or been deleted. <a href={linkTo('tasks')}>See all tasks</a>
      </Empty>
    );
  }
  if (!task) return detail.error ? <Problem error={detail.error} /> : <Loading />;

  const data = (
    <>
      {task.status === 'COMPLETED' && <Card title="Result">{resultJson}</Card>}
      <Card title={generation === undefined ? 'Input' : `Input of generation ${generation}`}>{inputJson}</Card>
      {Object.keys(task.metadata).length > 0 && (
        <Card title="Metadata">
          <Json value={task.metadata} />
        </Card>
      )}
    </>
  );
  return (
    <>
      <TaskHeading task={task} progress={view.progress} />
      <Problem error={detail.error ?? history.error} />
      {diagnosis}
      <div className="columns">
        <div className="stack">
          {transcript}
          {waterfall}
          {!hasChat && data}
        </div>
        <div className="stack">
          <Output taskId={taskId} view={view} hasEnded={hasEnded} isChat={hasChat} />
          {hasChat && data}
          <Messages messages={view.messages} />
          {task.attachments.length > 0 && (
            <Card title="Attachments">
              <ul className="padded stack">
                {task.attachments.map(({ name, contentType, sizeBytes }, index) => (
                  <li key={index}>
                    {name} <span className="muted">{`${formatBytes(sizeBytes)} · ${contentType}`}</span>
                  </li>
                ))}
              </ul>
            </Card>
          )}
        </div>
      </div>
    </>
  );
}

function TaskHeading({ task, progress }: { task: TaskDetail; progress: TaskSnapshot['progress'] }): ReactNode {
  const [dialog, setDialog] = useState<'cancel' | 'retry'>();
  const [isCancelling, setCancelling] = useState(false);
  const close = (): void => setDialog(undefined);
  const { ownerId, conversationId, parentTaskId, retryOfTaskId, retriedAsTaskId, tags, endedAt } = task;
  return (
    <>
      <div className="heading">
        <h1>{task.taskType}</h1>
        <Badge {...(isCancelling && !endedAt ? { label: 'Cancelling', tone: 'waiting' } : STATUSES[task.status])} />
        <span className="mono muted grow">{task.taskId}</span>
        {!endedAt && <button onClick={() => setDialog('cancel')}>Cancel…</button>}
        {canRetry(task) && (
          <button className="primary" onClick={() => setDialog('retry')}>
            Retry…
          </button>
        )}
      </div>
      <Facts
        facts={{
          Owner: <a href={linkTo('tasks', { ownerId })}>{ownerId}</a>,
          Version: task.version,
          Created: <ClockTime at={task.createdAt} />,
          Duration: <Elapsed from={task.createdAt} to={endedAt} />,
          Conversation: conversationId && <a href={linkTo('tasks', { conversationId })}>{conversationId}</a>,
          Generation: task.generation?.toString(),
          Parent: parentTaskId && <TaskLink taskId={parentTaskId} />,
          'Retry of': retryOfTaskId && <TaskLink taskId={retryOfTaskId} />,
          'Retried as': retriedAsTaskId && <TaskLink taskId={retriedAsTaskId} />,
          Tags: tags?.[0] && (
            <span className="chips">
              {tags.map((tag) => (
                <a key={tag} href={linkTo('tasks', { tag })}>
                  {tag}
                </a>
              ))}
            </span>
          ),
          'Request id': task.clientRequestId,
          Progress: progress && task.status !== 'COMPLETED' && (
            <>
              <progress aria-label="Progress" max={100} value={progress.progress} />{' '}
              {[`${Math.floor(progress.progress)}%`, progress.stage, progress.message].filter(Boolean).join(' · ')}
            </>
          ),
        }}
      />
      {dialog === 'cancel' && <CancelDialog task={task} onClose={close} onRequested={() => setCancelling(true)} />}
      {dialog === 'retry' && <RetryDialog task={task} onClose={close} />}
    </>
  );
}

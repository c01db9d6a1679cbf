import { useState, type ReactNode } from 'react';
import type { TaskDetail } from '../../protocol/tasks.js';
import type { TaskOperation } from '../../protocol/operator.js';
import { Badge, Code, Facts, TaskLink } from '../elements.js';
import { ClockTime, Elapsed, RelativeTime } from '../time.js';
import { errorText } from './error-text.js';
import type { OperationRow } from './operation-row.js';
import { canRetry, RetryDialog } from './task-dialogs.js';

const SHOWN_ATTEMPTS = 20;

/** A task's own serdes may store something other than JSON. */
function indented(stored: string): string {
  try {
    return JSON.stringify(JSON.parse(stored), null, 2);
  } catch {
    return stored;
  }
}

interface DetailProps {
  row: OperationRow;
  task: TaskDetail;
  onClose: () => void;
}

export function OperationDetail({ row, task, onClose }: DetailProps): ReactNode {
  const [isRetrying, setRetrying] = useState(false);
  const { operationId, startedAt, endedAt, dueAt, attempts, result, resultTruncated, error, childTaskId } =
    row.operation;
  return (
    <section className="operation padded stack" aria-label="Operation">
      <div className="buttons">
        <h3>{row.name}</h3>
        <Badge {...row.state} />
        <span className="grow" />
        {canRetry(task) && <button onClick={() => setRetrying(true)}>Retry from here</button>}
        <button onClick={onClose}>Close</button>
      </div>
      <Facts
        facts={{
          Kind: row.operation.subType ?? row.kind,
          Id: <span className="mono">{operationId}</span>,
          Started: <ClockTime at={startedAt} />,
          Duration: <Elapsed from={startedAt} to={endedAt ?? task.endedAt} />,
          Due: !task.endedAt && dueAt && <RelativeTime at={dueAt} />,
          'Child task': childTaskId && <TaskLink taskId={childTaskId} />,
          'Kept from': startedAt < task.createdAt && task.retryOfTaskId && <TaskLink taskId={task.retryOfTaskId} />,
        }}
      />
      {attempts.length > 1 && (
        <ol className="attempts" aria-label="Attempts">
          {attempts.slice(-SHOWN_ATTEMPTS).map((attempt, index, shown) => (
            <li key={index}>
              <strong>Attempt {attempt.attempt}</strong>
              <span className="muted">
                {attempt.endedAt && <Elapsed from={attempt.startedAt} to={attempt.endedAt} />}
              </span>
              {attempt.error ? (
                <span className="toned bad">{`${attempt.error.name}: ${attempt.error.message}`}</span>
              ) : index === shown.length - 1 ? (
                row.state.label
              ) : attempt.endedAt ? (
                'Finished'
              ) : (
                'Interrupted: its worker stopped or lost the task'
              )}
            </li>
          ))}
        </ol>
      )}
      <LogLines attempts={attempts} />
      {error && (
        <div>
          <h4>Error</h4>
          <Code text={errorText(error)} />
        </div>
      )}
      {result !== undefined && (
        <div>
          <h4>Result{resultTruncated && ', first 4,096 characters'}</h4>
          <Code text={indented(result)} />
        </div>
      )}
      {isRetrying && <RetryDialog task={task} from={row} onClose={() => setRetrying(false)} />}
    </section>
  );
}

function LogLines({ attempts }: Pick<TaskOperation, 'attempts'>): ReactNode {
  const lines = attempts.flatMap(({ attempt, logs = [] }) => logs.map((line) => ({ ...line, attempt })));
  if (lines.length === 0) return null;
  return (
    <div>
      <h4>Log</h4>
      <ol className="log mono" aria-label="Log" tabIndex={0}>
        {lines.map(({ at, level, message, attempt }, index) => (
          <li key={index}>
            <time className="muted" dateTime={at} title={at}>
              {new Date(at).toLocaleTimeString()}
              {attempts.length > 1 && ` #${attempt}`}
            </time>
            <span className={{ info: 'muted', warn: 'toned waiting', error: 'toned bad' }[level]}>{level}</span>
            <span className="written">{message}</span>
          </li>
        ))}
      </ol>
    </div>
  );
}

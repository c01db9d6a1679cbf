import { useState, type ReactNode } from 'react';
import type { TaskDetail } from '../../protocol/tasks.js';
import { Code, count } from '../elements.js';
import { useClient, useTaskTypes } from '../client-context.js';
import { Elapsed, RelativeTime } from '../time.js';
import { errorText } from './error-text.js';
import { Notice } from './notice.js';
import type { OperationRow } from './operation-row.js';
import { WaitNotice } from './wait-notice.js';

const FIRST_WAITS = 4;
const MORE_WAITS = 20;

interface DiagnosisProps {
  task: TaskDetail;
  rows: readonly OperationRow[];
}

/** Answers "why has this task not completed?" before anything else on the page. */
export function Diagnosis({ task, rows }: DiagnosisProps): ReactNode {
  if (task.status === 'COMPLETED') return null;
  return (
    <section className="stack" aria-label="Diagnosis">
      {task.error ? <Ending task={task} rows={rows} /> : <Holdups task={task} rows={rows} />}
    </section>
  );
}

function Ending({ task: { status, error, errorDetail }, rows }: DiagnosisProps): ReactNode {
  // Clients may have been told less than was thrown.
  const message = errorDetail?.message ?? error?.message ?? '';
  if (status === 'CANCELLED') {
    return (
      <Notice tone="neutral" title="Cancelled">
        <Code text={message} />
      </Notice>
    );
  }
  // A task may catch a step's failure and fail later for another reason.
  const culprit = rows.findLast(({ operation }) => operation.error && message.includes(operation.error.message));
  const title = culprit ? `Failed in the ${culprit.kind} “${culprit.name}”` : 'Failed';
  return (
    <Notice tone="bad" title={title} aside={<code>{error?.code}</code>}>
      <Code text={message} />
      {errorDetail && (errorDetail.stack ?? errorDetail.cause ?? errorDetail.errors) && (
        <details>
          <summary>Stack and causes</summary>
          <Code text={errorText(errorDetail)} />
        </details>
      )}
    </Notice>
  );
}

function Holdups({ task, rows }: DiagnosisProps): ReactNode {
  const [shown, setShown] = useState(FIRST_WAITS);
  const types = useTaskTypes(useClient(), 5000).data;
  const versions = types?.find(({ taskType }) => taskType === task.taskType)?.versions ?? [];
  const served = versions.find(({ version }) => version === task.version) ?? versions[0];
  const hasWorker = task.waitingOn.every(({ kind }) => kind !== 'worker');
  const running = hasWorker ? rows.filter(({ kind, state }) => kind === 'step' && state.tone === 'active') : [];
  const [longest] = running.toSorted((a, b) => a.from - b.from);
  const attempt = longest?.operation.attempts.at(-1);
  // What needs a person comes before what ends by itself.
  const urgency = (kind: string): number => ['question', 'worker'].indexOf(kind);
  const waits = task.waitingOn.toSorted((a, b) => urgency(b.kind) - urgency(a.kind));
  const lastEvent = task.cursor && (
    <>
      Last event <RelativeTime at={task.updatedAt} />
    </>
  );

  return (
    <>
      {waits.slice(0, shown).map((wait) => {
        const id = 'operationId' in wait ? wait.operationId : undefined;
        const operation = rows.find((row) => row.operation.operationId === id)?.operation;
        return <WaitNotice key={id ?? wait.kind} {...{ task, wait, operation, versions }} />;
      })}
      {waits.length > shown && (
        <button onClick={() => setShown(shown + MORE_WAITS)}>Show more of its {count(waits.length, 'wait')}</button>
      )}
      {longest && attempt && (
        <Notice tone="active" title={`Running the step “${longest.name}”`} aside={lastEvent}>
          <p>
            Attempt {attempt.attempt} has run for <Elapsed from={attempt.startedAt} />.
            {running.length > 1 && ` It is the oldest of ${count(running.length, 'running step')}.`}
          </p>
        </Notice>
      )}
      {!longest && waits.length === 0 && (
        <Notice
          tone="active"
          title={task.status === 'ACCEPTED' ? 'Queued for a worker' : 'Between steps'}
          aside={lastEvent}
        >
          <p>
            {task.status === 'RUNNING' && 'Its own code is running, or it is queued to resume. '}
            {served && `This version has ${count(served.workers, 'worker')} and a backlog of ${served.backlog}.`}
          </p>
        </Notice>
      )}
    </>
  );
}

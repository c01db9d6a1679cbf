import type { ReactNode } from 'react';
import type { TaskOperation, TaskTypeInfo } from '../../protocol/operator.js';
import type { TaskDetail, TaskWait } from '../../protocol/tasks.js';
import { Code, count, TaskLink } from '../elements.js';
import { Form, type Submission } from '../form.js';
import { useClient } from '../client-context.js';
import { linkTo } from '../route.js';
import { ClockTime, RelativeTime } from '../time.js';
import { PauseControl } from '../pause.js';
import { PayloadField, QuestionForm, readQuestion } from '../questions/question-form.js';
import { Notice } from './notice.js';

interface WaitProps {
  task: TaskDetail;
  wait: TaskWait;
  operation: TaskOperation | undefined;
  versions: TaskTypeInfo['versions'];
}

const when = (verb: string, at: string | null | undefined): ReactNode =>
  at && (
    <>
      {verb} <RelativeTime at={at} />
    </>
  );

/** One thing that the task waits for, and what an operator can do about it. */
export function WaitNotice({ task, wait, operation, versions }: WaitProps): ReactNode {
  const client = useClient();
  const { taskId, taskType } = task;
  const named = 'name' in wait && wait.name ? ` “${wait.name}”` : '';

  switch (wait.kind) {
    case 'question': {
      const { question } = wait;
      const isPause = question.kind === 'SYSTEM_PAUSED';
      const title =
        isPause && question.reasonCode === 'code_mismatch'
          ? 'Waiting for matching code'
          : `Waiting for an answer: ${readQuestion(question).title}`;
      return (
        <Notice tone={isPause ? 'bad' : 'waiting'} title={title} aside={when('Expires', question.expiresAt)}>
          <QuestionForm taskId={taskId} question={question} payloadSchema={wait.payloadSchema} />
        </Notice>
      );
    }
    case 'worker': {
      const served = versions.filter(({ workers, version }) => workers > 0 && version !== wait.version);
      const move = async ({ fields }: Submission): Promise<string> =>
        `Moved to version ${(await client.moveTask(taskId, String(fields.get('version')))).version}.`;
      return (
        <Notice tone="bad" title={`No worker serves ${taskType}${wait.version ? `, version ${wait.version}` : ''}`}>
          <p>
            The task goes on when one starts.
            {served.length > 0 &&
              ' Or move it: it waits for matching code if that version does not match its steps so far.'}
          </p>
          {served.length > 0 && (
            <Form onSubmit={move}>
              <div className="buttons">
                {served.map(({ version }) => (
                  <button key={version} name="version" value={version}>
                    Move to version {version}
                  </button>
                ))}
              </div>
            </Form>
          )}
        </Notice>
      );
    }
    case 'timer': {
      if (operation?.status !== 'RETRYING' || !operation.error) {
        return <Notice tone="waiting" title={`Waiting for the timer${named}`} aside={when('Due', wait.until)} />;
      }
      const title = `Waiting to retry the step${named} after ${count(operation.attempts.length, 'attempt')}`;
      return (
        <Notice tone="waiting" title={title} aside={when('Next attempt', wait.until)}>
          <Code text={`${operation.error.name}: ${operation.error.message}`} />
        </Notice>
      );
    }
    case 'signal': {
      const send = async ({ json, key }: Submission): Promise<string> => {
        const { status } = await client.sendSignal(taskId, wait.signal, json('payload'), { clientSignalId: key });
        return status === 'ALREADY_TERMINAL' ? 'Too late: the task has ended.' : 'Sent.';
      };
      return (
        <Notice tone="waiting" title={`Waiting for the signal “${wait.signal}”`} aside={when('Times out', wait.until)}>
          <Form onSubmit={send}>
            <div className="buttons answers">
              <button>Send signal</button>
              <PayloadField />
            </div>
          </Form>
        </Notice>
      );
    }
    case 'callback':
      return (
        <Notice tone="waiting" title={`Waiting for the callback${named}`} aside={when('Times out', wait.until)}>
          <details>
            <summary>An outside system holds its id. Show the id, which lets anyone finish it</summary>
            <Code text={wait.callbackId ?? ''} />
          </details>
        </Notice>
      );
    case 'child':
      return (
        <Notice tone="waiting" title={`Waiting for the child task${named}`} aside={<TaskLink taskId={wait.taskId} />} />
      );
    case 'start':
      return (
        <Notice tone="waiting" title={when('Scheduled to start', wait.until)} aside={<ClockTime at={wait.until} />} />
      );
    case 'paused':
      return (
        <Notice tone="waiting" title="Waiting for its type to be resumed">
          <div className="buttons">
            <PauseControl taskType={taskType} />
          </div>
        </Notice>
      );
    case 'turn':
      return (
        <Notice tone="waiting" title="Waiting for its turn">
          <p>Every worker is busy. Owners take turns at the slots that come free, and more workers shorten the wait.</p>
        </Notice>
      );
    case 'throttle':
      return (
        <Notice tone="waiting" title={`The step${named} is waiting for room in the throttle “${wait.throttle}”`} />
      );
    case 'concurrency':
      return (
        <Notice tone="waiting" title="Waiting for a slot under its concurrency limit">
          <p>
            {wait.limit !== undefined && `At most ${wait.limit} may run at once${wait.key ? ` per ${wait.key}` : ''}. `}
            <a href={linkTo('tasks', { taskType, status: 'RUNNING' })}>See the running tasks of this type</a>
          </p>
        </Notice>
      );
  }
}

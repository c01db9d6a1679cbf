import { useCallback, useState, type ReactNode } from 'react';
import type { Schedule, ScheduleRun } from '../protocol/schedules.js';
import { useClient, useTaskTypes } from './client-context.js';
import { Badge, Empty, Loading, Pager, Problem, STATUSES, Table } from './elements.js';
import { Field, Form, FormDialog, type Submission } from './form.js';
import { draftOf } from '../protocol/input-schema.js';
import { PausedBadge } from './pause.js';
import { usePolling } from './polling.js';
import { taskLink, useTitle } from './route.js';
import { RelativeTime } from './time.js';

export function SchedulesPage({ cursor }: { cursor: string | undefined }): ReactNode {
  useTitle('Schedules');
  const client = useClient();
  const [isAdding, setAdding] = useState(false);
  const { data, error, refresh } = usePolling(
    useCallback((signal) => client.listSchedules({ cursor, limit: 50 }, { signal }), [client, cursor]),
    5000,
  );
  return (
    <>
      <div className="heading">
        <h1>Schedules</h1>
        <button className="primary" onClick={() => setAdding(true)}>
          Put a schedule…
        </button>
      </div>
      <Problem error={error} />
      {!data && !error && <Loading />}
      {data?.schedules.length === 0 && <Empty title="No schedules" />}
      {data?.schedules[0] && (
        <Table columns={['Schedule', 'Type', 'Owner', 'When', 'Next run', 'Last run']} numbers={['']}>
          {data.schedules.map((schedule) => (
            <ScheduleRow
              key={JSON.stringify([schedule.ownerId, schedule.scheduleId])}
              schedule={schedule}
              onChange={refresh}
            />
          ))}
        </Table>
      )}
      <Pager page="schedules" query={{ cursor }} next={data?.nextCursor} />
      {isAdding && <PutDialog onChange={refresh} onClose={() => setAdding(false)} />}
    </>
  );
}

function ScheduleRow({ schedule, onChange }: { schedule: Schedule; onChange: () => void }): ReactNode {
  const client = useClient();
  const [isDeleting, setDeleting] = useState(false);
  const { scheduleId, ownerId, paused, nextRuns, lastRuns } = schedule;

  async function act({ fields, key }: Submission): Promise<void> {
    if (fields.has('run')) await client.runSchedule(scheduleId, { ownerId, clientRequestId: key });
    else if (paused) await client.resumeSchedule(scheduleId, { ownerId });
    else await client.pauseSchedule(scheduleId, { ownerId });
    onChange();
  }

  return (
    <tr>
      <td>
        <strong>{scheduleId}</strong>
      </td>
      <td>{schedule.taskType}</td>
      <td>{ownerId}</td>
      <td>
        <code>{schedule.cron}</code> <span className="muted">{schedule.timeZone}</span>
      </td>
      <td>{paused ? <PausedBadge /> : nextRuns[0] && <RelativeTime at={nextRuns[0]} />}</td>
      <td>{lastRuns[0] && <LastRun run={lastRuns[0]} />}</td>
      <td>
        {schedule.source === 'code' ? (
          <p className="number muted">Set in code</p>
        ) : (
          <Form onSubmit={act}>
            <div className="buttons end">
              <button name="run">Run now</button>
              <button>{paused ? 'Resume' : 'Pause'}</button>
              <button type="button" onClick={() => setDeleting(true)}>
                Delete…
              </button>
            </div>
          </Form>
        )}
        {isDeleting && (
          <FormDialog
            title={`Delete the schedule “${scheduleId}”?`}
            confirm={<button className="danger">Delete schedule</button>}
            onSubmit={() => client.deleteSchedule(scheduleId, { ownerId }).then(onChange)}
            onClose={() => setDeleting(false)}
          >
            <p className="muted">It belongs to {ownerId}. The tasks that it has started are left alone.</p>
          </FormDialog>
        )}
      </td>
    </tr>
  );
}

function LastRun({ run: { taskId, status, skipped, scheduledAt } }: { run: ScheduleRun }): ReactNode {
  const time = <RelativeTime at={scheduledAt} />;
  return (
    <>
      {status && <Badge {...STATUSES[status]} />} {taskId ? <a href={taskLink(taskId)}>{time}</a> : time}
      {skipped && <p className="muted wraps">Skipped: {skipped}</p>}
    </>
  );
}

function PutDialog({ onChange, onClose }: { onChange: () => void; onClose: () => void }): ReactNode {
  const client = useClient();
  const types = useTaskTypes(client).data ?? [];
  const [chosen, choose] = useState<string>();
  const type = types.find(({ taskType }) => taskType === chosen) ?? types[0];

  async function put({ text, json, fields }: Submission): Promise<void> {
    await client.putSchedule(text('id') ?? '', {
      taskType: type?.taskType ?? '',
      cron: text('cron') ?? '',
      timeZone: text('timeZone'),
      input: json('input'),
      overlap: fields.has('skip') ? 'skip' : 'allow',
    });
    onChange();
  }

  return (
    <FormDialog
      title="Put a schedule"
      confirm={<button className="primary">Save</button>}
      onSubmit={put}
      onClose={onClose}
    >
      <p className="muted">It belongs to you, and replaces any of yours that has this id.</p>
      <div className="pair">
        <Field label="Id">
          <input name="id" required autoComplete="off" />
        </Field>
        <Field label="Type">
          <select required value={type?.taskType ?? ''} onChange={({ target }) => choose(target.value)}>
            {types.map(({ taskType }) => (
              <option key={taskType} value={taskType}>
                {taskType}
              </option>
            ))}
          </select>
        </Field>
        <Field label="Cron line">
          <input name="cron" className="mono" required placeholder="0 9 * * MON-FRI" />
        </Field>
        <Field label="Time zone">
          <input name="timeZone" defaultValue={Intl.DateTimeFormat().resolvedOptions().timeZone} />
        </Field>
      </div>
      <Field label="Input, as JSON">
        <textarea
          key={type?.taskType}
          name="input"
          rows={5}
          spellCheck={false}
          defaultValue={JSON.stringify(draftOf(type?.versions[0]?.inputSchema ?? {}), null, 2)}
        />
      </Field>
      <label className="check">
        <input name="skip" type="checkbox" defaultChecked /> Skip a run while the last one is unfinished
      </label>
    </FormDialog>
  );
}

import { useState, type ReactNode } from 'react';
import type { TaskFilter } from '../../protocol/tasks.js';
import { useClient, useTaskTypes } from '../client-context.js';
import { STATUSES } from '../elements.js';
import { Field, Form, FormDialog, type Submission } from '../form.js';
import { linkTo } from '../route.js';
import { ClockTime } from '../time.js';
import { entriesOf, FILTER_LABELS, TIME_FILTERS } from './filter.js';

const WAITS = { question: 'An answer', code: 'Matching code', paused: 'The end of a pause' };
const TEXT_FILTERS = ['errorCode', 'tag', 'ownerId', 'conversationId'] as const;

const isTime = (name: string): boolean => TIME_FILTERS.some((time) => time === name);

/** In the form that a `datetime-local` field takes. */
function localTime(at: string | undefined): string {
  const ms = Date.parse(at ?? '');
  if (Number.isNaN(ms)) return '';
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

export function FilterBar({ filter }: { filter: TaskFilter }): ReactNode {
  const [isEditing, setEditing] = useState(false);
  const types = useTaskTypes(useClient()).data?.map((type) => type.taskType) ?? [];
  const change = (changes: Record<string, string | undefined>): void =>
    location.assign(linkTo('tasks', { ...filter, ...changes }));

  async function apply({ text }: Submission): Promise<void> {
    const times = TIME_FILTERS.map((name) => {
      const time = text(name);
      // The field has no seconds, so one that was left alone keeps its exact time.
      return [name, time === localTime(filter[name]) ? filter[name] : time && new Date(time).toISOString()];
    });
    change({ ...Object.fromEntries(times), waitingOn: text('waitingOn') });
  }

  return (
    <>
      <div className="filters">
        <nav className="segments" aria-label="Status">
          {[['', { label: 'All' }] as const, ...Object.entries(STATUSES)].map(([status, { label }]) => (
            <a
              key={status}
              href={linkTo('tasks', { ...filter, status })}
              aria-current={status === (filter.status ?? '')}
            >
              {label}
            </a>
          ))}
        </nav>
        <select
          aria-label="Type"
          value={filter.taskType ?? ''}
          onChange={({ target }) => change({ taskType: target.value })}
        >
          <option value="">All types</option>
          {[...new Set(types.concat(filter.taskType ?? []))].map((type) => (
            <option key={type} value={type}>
              {type}
            </option>
          ))}
        </select>
        {TEXT_FILTERS.map((name) => (
          <Form key={name} onSubmit={async ({ text }) => change({ [name]: text(name) })}>
            <input
              name={name}
              type="search"
              aria-label={FILTER_LABELS[name]}
              placeholder={FILTER_LABELS[name]}
              ref={(input) => void (input && input !== document.activeElement && (input.value = filter[name] ?? ''))}
              onChange={({ target }) => target.value === '' && change({ [name]: undefined })}
            />
          </Form>
        ))}
        <button onClick={() => setEditing(true)}>More…</button>
      </div>
      {isEditing && (
        <FormDialog
          title="More filters"
          confirm={<button className="primary">Apply</button>}
          onSubmit={apply}
          onClose={() => setEditing(false)}
        >
          <Field label={FILTER_LABELS.waitingOn}>
            <select name="waitingOn" defaultValue={filter.waitingOn}>
              <option value="">Anything or nothing</option>
              {Object.entries(WAITS).map(([value, label]) => (
                <option key={value} value={value}>
                  {label}
                </option>
              ))}
            </select>
          </Field>
          <div className="pair">
            {TIME_FILTERS.map((name) => (
              <Field key={name} label={FILTER_LABELS[name]}>
                <input name={name} type="datetime-local" defaultValue={localTime(filter[name])} />
              </Field>
            ))}
          </div>
          <p className="muted">Times are local.</p>
        </FormDialog>
      )}
    </>
  );
}

/** A filter in words. If `isRemovable`, each field links to the list without it. */
export function FilterChips({ filter, isRemovable }: { filter: TaskFilter; isRemovable?: boolean }): ReactNode {
  return (
    <ul className="chips grow" aria-label="Filter">
      {entriesOf(filter).map(([name, value]) => (
        <li key={name} className="chip">
          <span className="muted">{FILTER_LABELS[name]}</span>
          {isTime(name) && !Number.isNaN(Date.parse(value)) ? <ClockTime at={value} /> : <span>{value}</span>}
          {isRemovable && (
            <a href={linkTo('tasks', { ...filter, [name]: undefined })} aria-label={`Drop the filter ${name}`}>
              ×
            </a>
          )}
        </li>
      ))}
    </ul>
  );
}

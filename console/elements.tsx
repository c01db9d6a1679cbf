import { Fragment, useState, type ReactNode } from 'react';
import type { TaskStatus } from '../protocol/events.js';
import { linkTo, taskLink, type Page, type Query } from './route.js';

export type Tone = 'neutral' | 'active' | 'waiting' | 'good' | 'bad';

export const STATUSES: Record<TaskStatus, { label: string; tone: Tone }> = {
  ACCEPTED: { label: 'Accepted', tone: 'neutral' },
  RUNNING: { label: 'Running', tone: 'active' },
  COMPLETED: { label: 'Completed', tone: 'good' },
  FAILED: { label: 'Failed', tone: 'bad' },
  CANCELLED: { label: 'Cancelled', tone: 'neutral' },
};

const SHOWN_CHARACTERS = 20_000;
const SHOWN_FIELDS = 50;

export const count = (amount: number, noun: string): string =>
  `${amount.toLocaleString('en')} ${noun}${amount === 1 ? '' : 's'}`;

export function Badge({ label, tone }: { label: string; tone: Tone }): ReactNode {
  return <span className={`badge ${tone}`}>{label}</span>;
}

export function Card({ title, aside, children }: { title: string; aside?: ReactNode; children: ReactNode }): ReactNode {
  return (
    <section className="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Empty({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <div className="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Loading(): ReactNode {
  return (
    <p className="empty loading" role="status">
      Loading…
    </p>
  );
}

export function Problem({ error }: { error: unknown }): ReactNode {
  if (error === undefined) return null;
  return (
    <p className="problem bad" role="alert">
      {error instanceof Error ? error.message : String(error)}
    </p>
  );
}

export function TaskLink({ taskId }: { taskId: string }): ReactNode {
  return (
    <a className="mono" href={taskLink(taskId)}>
      {taskId}
    </a>
  );
}

/** A fact with no value is left out. */
export function Facts({ facts }: { facts: Record<string, ReactNode> }): ReactNode {
  const known = Object.entries(facts).filter(([, value]) => value !== undefined && value !== false);
  return (
    <dl className="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** Laying out megabytes of text would freeze the page, so a long one is cut until the rest is asked for. */
export function Code({ text }: { text: string }): ReactNode {
  const [isWhole, setWhole] = useState(false);
  const isCut = !isWhole && text.length > SHOWN_CHARACTERS;
  // Only what may scroll is a stop for the Tab key.
  const isShort = text.length < 200 && !text.includes('\n');
  return (
    <pre tabIndex={isShort ? undefined : 0}>
      {isCut ? `${text.slice(0, SHOWN_CHARACTERS)}…\n` : text}
      {isCut && (
        <button type="button" onClick={() => setWhole(true)}>
          Show all {count(text.length, 'character')}
        </button>
      )}
    </pre>
  );
}

export function Json({ value }: { value: unknown }): ReactNode {
  return <Code text={JSON.stringify(value ?? null, null, 2)} />;
}

/** An object as a list of its fields, with text as text. Any other value, or a very wide object, as it is. */
export function Values({ value }: { value: unknown }): ReactNode {
  const plain = (inner: unknown): ReactNode =>
    typeof inner === 'string' ? <Code text={inner} /> : <Json value={inner} />;
  if (value === undefined) return null;
  const fields =
    typeof value === 'object' && value !== null && !Array.isArray(value) ? Object.entries(value) : undefined;
  if (!fields || fields.length > SHOWN_FIELDS) return plain(value);
  if (fields.length === 0) return null;
  return (
    <dl className="values">
      {fields.map(([name, inner]) => (
        <Fragment key={name}>
          <dt>{name}</dt>
          <dd>{plain(inner)}</dd>
        </Fragment>
      ))}
    </dl>
  );
}

export function Stats({ stats }: { stats: Record<string, number> }): ReactNode {
  return (
    <dl className="stats">
      {Object.entries(stats).map(([name, amount]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd className={name === 'Failed' && amount > 0 ? 'toned bad' : undefined}>{amount.toLocaleString('en')}</dd>
        </div>
      ))}
    </dl>
  );
}

interface TableProps {
  columns: string[];
  /** The columns after those, set to the right. One with no name holds buttons. */
  numbers?: string[];
  className?: string;
  children: ReactNode;
}

export function Table({ columns, numbers = [], className, children }: TableProps): ReactNode {
  return (
    <div className="card table">
      <table className={className}>
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name}>{name}</th>
            ))}
            {numbers.map((name) => (
              <th key={name} className="number" aria-label={name || 'Actions'}>
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface PagerProps {
  page: Page;
  query: Query;
  next: string | null | undefined;
  labels?: [first: string, next: string];
  children?: ReactNode;
}

export function Pager({ page, query, next, labels = ['First', 'Next'], children }: PagerProps): ReactNode {
  return (
    <div className="buttons">
      <span className="muted grow">{children}</span>
      {query.cursor && (
        <a className="button" href={linkTo(page, { ...query, cursor: undefined })}>
          {labels[0]}
        </a>
      )}
      {next && (
        <a className="button" href={linkTo(page, { ...query, cursor: next })}>
          {labels[1]}
        </a>
      )}
    </div>
  );
}

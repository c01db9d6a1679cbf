import { useState, type ReactNode } from 'react';
import type { TaskStatus } from '../protocol/events.js';
import { taskLink } from './route.js';

export type Tone = 'neutral' | 'active' | 'waiting' | 'good' | 'bad';

export const STATUSES: Record<TaskStatus, { label: string; tone: Tone }> = {
  ACCEPTED: { label: 'Accepted', tone: 'neutral' },
  RUNNING: { label: 'Running', tone: 'active' },
  COMPLETED: { label: 'Completed', tone: 'good' },
  FAILED: { label: 'Failed', tone: 'bad' },
  CANCELLED: { label: 'Cancelled', tone: 'neutral' },
};

const SHOWN_CHARACTERS = 20_000;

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
  return (
    <pre tabIndex={0}>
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

import type { TaskEvent } from './wire.js';

const ORDERED_ID = /^(\d+)(?:-(\d+))?$/;

/** Ids are `<commit>-<index>`. One of any other shape can only be told apart from the cursor itself. */
export function isAfter(eventId: string, cursor: string | undefined): boolean {
  const id = ORDERED_ID.exec(eventId);
  const last = ORDERED_ID.exec(cursor ?? '');
  if (!id || !last) return eventId !== cursor;
  return (Number(id[1]) - Number(last[1]) || Number(id[2] ?? 0) - Number(last[2] ?? 0)) > 0;
}

/** The gateway has several spellings for the start of the log; the client keeps one. */
export function toCursor(lastEventId: string | null | undefined): string | undefined {
  return !lastEventId || lastEventId === '0' || lastEventId === '0-0' ? undefined : lastEventId;
}

export function isTerminal({ type }: TaskEvent): boolean {
  return type === 'TASK_COMPLETED' || type === 'TASK_FAILED' || type === 'TASK_CANCELLED';
}

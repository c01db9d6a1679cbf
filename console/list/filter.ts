import type { TaskFilter } from '../../protocol/tasks.js';
import type { Query } from '../route.js';

export const FILTER_LABELS = {
  status: 'Status',
  taskType: 'Type',
  errorCode: 'Error code',
  tag: 'Tag',
  ownerId: 'Owner',
  conversationId: 'Conversation',
  waitingOn: 'Waiting on',
  createdAfter: 'Created from',
  createdBefore: 'Created before',
  endedAfter: 'Ended from',
  endedBefore: 'Ended before',
} satisfies Record<keyof TaskFilter, string>;

export const TIME_FILTERS = ['createdAfter', 'createdBefore', 'endedAfter', 'endedBefore'] as const;

export const entriesOf = (filter: TaskFilter): [keyof TaskFilter, string][] =>
  Object.entries(filter).filter(([, value]) => value) as [keyof TaskFilter, string][];

/** A misspelt field is refused: ignoring it would widen the list, and any bulk action on it. The gateway checks values. */
export function filterIn(query: Query): TaskFilter | Error {
  const unknown = Object.keys(query).find((name) => name !== 'cursor' && !Object.hasOwn(FILTER_LABELS, name));
  if (unknown !== undefined) {
    return new Error(`“${unknown}” is not a filter. The filters are ${Object.keys(FILTER_LABELS).join(', ')}.`);
  }
  return Object.fromEntries(Object.entries(query).filter(([name, value]) => name !== 'cursor' && value));
}

/** Narrows a filter to the tasks that were there to be counted, so that "Delete 3 tasks" does not delete a later one. */
export function asCountedAt(filter: TaskFilter, countedAt: string, needsEnded: boolean): TaskFilter {
  const isOfEnded = filter.errorCode ?? filter.endedAfter ?? filter.endedBefore;
  const hasEnded =
    needsEnded || isOfEnded !== undefined || ['COMPLETED', 'FAILED', 'CANCELLED'].includes(filter.status ?? '');
  const bound = hasEnded ? 'endedBefore' : 'createdBefore';
  const given = filter[bound];
  return given === undefined || Date.parse(given) > Date.parse(countedAt) ? { ...filter, [bound]: countedAt } : filter;
}

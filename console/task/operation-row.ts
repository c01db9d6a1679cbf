import type { TaskOperation } from '../../protocol/operator.js';
import type { Tone } from '../elements.js';

/** A stretch of an operation's bar. With no `to`, it is still going on. */
export interface Span {
  from: number;
  to: number | undefined;
  tone: Tone;
  /** Whether a step's code ran in it. */
  isWork: boolean;
}

export interface OperationRow {
  operation: TaskOperation;
  name: string;
  kind: string;
  state: { label: string; tone: Tone };
  depth: number;
  hasChildren: boolean;
  from: number;
  to: number | undefined;
  spans: Span[];
}

const KINDS: Record<TaskOperation['type'], string> = {
  STEP: 'step',
  WAIT: 'wait',
  CONTEXT: 'group',
  CALLBACK: 'callback',
  CHAINED_INVOKE: 'child',
  SUSPENSION: 'question',
  SIGNAL: 'signal',
};

export const nameOf = ({ name, type, operationId }: TaskOperation): string => name ?? `${KINDS[type]} ${operationId}`;

function stateOf({ status, type }: TaskOperation, hasTaskEnded: boolean): OperationRow['state'] {
  if (status === 'SUCCEEDED') return { label: 'Succeeded', tone: 'good' };
  if (status === 'FAILED') return { label: 'Failed', tone: 'bad' };
  if (status === 'TIMED_OUT') return { label: 'Timed out', tone: 'bad' };
  if (status === 'CANCELLED') return { label: 'Cancelled', tone: 'neutral' };
  if (hasTaskEnded) return { label: 'Abandoned', tone: 'neutral' };
  if (status === 'RETRYING') return { label: 'Retrying', tone: 'waiting' };
  const runsCode = type === 'STEP' || type === 'CONTEXT';
  return runsCode ? { label: 'Running', tone: 'active' } : { label: 'Waiting', tone: 'waiting' };
}

function rowOf(operation: TaskOperation, depth: number, hasChildren: boolean, taskEndedAt?: string): OperationRow {
  const timeOf = (at: string | undefined): number | undefined => (at === undefined ? undefined : Date.parse(at));
  const state = stateOf(operation, taskEndedAt !== undefined);
  const from = Date.parse(operation.startedAt);
  const to = timeOf(operation.endedAt ?? taskEndedAt);
  const attempts = operation.attempts.map(({ startedAt, endedAt, error }, index, all): Span => {
    const next = all[index + 1];
    const wasLost = next !== undefined && endedAt === undefined;
    const tone = error || wasLost ? 'bad' : next || state.tone === 'waiting' ? 'good' : state.tone;
    return { from: Date.parse(startedAt), to: timeOf(endedAt ?? next?.startedAt) ?? to, tone, isWork: !wasLost };
  });
  const spans = [{ from, to, tone: state.tone, isWork: false }, ...attempts];
  return {
    operation,
    name: nameOf(operation),
    kind: KINDS[operation.type],
    state,
    depth,
    hasChildren,
    from,
    to,
    spans,
  };
}

/** Each operation, followed by those inside it. */
export function rowsOf(operations: readonly TaskOperation[], taskEndedAt?: string): OperationRow[] {
  const roots: TaskOperation[] = [];
  const children = new Map<string | undefined, TaskOperation[]>(operations.map(({ operationId }) => [operationId, []]));
  for (const operation of operations) (children.get(operation.parentId) ?? roots).push(operation);

  const rows: OperationRow[] = [];
  const pending = roots.reverse().map((operation) => ({ operation, depth: 0 }));
  for (let next = pending.pop(); next; next = pending.pop()) {
    const inside = children.get(next.operation.operationId) ?? [];
    rows.push(rowOf(next.operation, next.depth, inside.length > 0, taskEndedAt));
    for (const operation of inside.reverse()) pending.push({ operation, depth: next.depth + 1 });
  }
  return rows;
}

export function withoutFolded(rows: readonly OperationRow[], folded: ReadonlySet<string>): OperationRow[] {
  let foldDepth = Infinity;
  return rows.filter(({ depth, operation }) => {
    if (depth > foldDepth) return false;
    foldDepth = folded.has(operation.operationId) ? depth : Infinity;
    return true;
  });
}

export function needsAttention({ state, spans }: OperationRow): boolean {
  return state.tone !== 'good' || spans.some(({ tone }) => tone === 'bad');
}

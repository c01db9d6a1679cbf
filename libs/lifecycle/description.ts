import type { EventPayload, TaskStatus } from '../../protocol/events.js';
import type { TaskWait, Usage } from '../../protocol/tasks.js';
import type { StoredError } from '../core/checkpoint.js';
import type { Entry } from '../core/commit.js';
import { eventId, type StoredEvent } from '../core/event.js';
import { RELAYED_SIGNAL } from '../core/input.js';
import { keepGeneration } from '../core/long-tasks/continuation.js';
import { replayedEntries } from '../core/long-tasks/generation.js';
import type { TaskEnd, TaskPayload, TaskRecord } from '../core/task-record.js';
import { emptyState, fold, type OpenOperation, type TaskState } from '../core/task-state.js';
import type { Store } from '../store/store.js';
import { withCurrentLimit } from './concurrency.js';
import { suspensionKey } from './suspensions.js';

const MAX_WAITS = 1000;

export interface TaskDescription {
  /** By the log, which the record may trail. */
  status: TaskStatus;
  startedAt?: number;
  /** The time of the last event, or of creation. */
  updatedAt: number;
  endedAt?: number;
  cursor: string | null;
  progress?: EventPayload<'TASK_PROGRESS'>;
  usage?: Usage;
  /** Absent for a task's first. */
  generation?: number;
  terminal?: StoredEvent;
  /** Callback ids are credentials: remove them for anyone but an operator. */
  waitingOn: TaskWait[];
  parked: boolean;
}

export function payloadOf(store: Store, task: TaskRecord): Promise<TaskPayload> {
  return store.blobs.unpack(task.life, task.payload);
}

/** How far a log has been read, and the current generation's entries so far. */
export interface LogReading {
  state: TaskState;
  logged: Entry[];
}

/** Every checkpoint and input of the current generation in order, beginning with those that a retry kept. */
export async function entriesOf(
  store: Store,
  task: TaskRecord,
  reading: LogReading = { state: emptyState(), logged: [] },
): Promise<Entry[]> {
  const { life, retryOf } = task;
  const { state, logged } = reading;
  const goesOn = state.head > 0;
  const isWhole = await store.log.catchUp(task, state, (entries) => keepGeneration(logged, entries));
  if (goesOn && !isWhole) return entriesOf(store, task, Object.assign(reading, { state: emptyState(), logged: [] }));
  const kept = retryOf && !state.continuation ? await store.blobs.unpack(life, retryOf.checkpoints) : undefined;
  return replayedEntries(state, logged, kept, retryOf);
}

/** Only `forOperator` says why a task's code does not match it. */
export async function describeTask(
  store: Store,
  task: TaskRecord,
  { forOperator = false } = {},
): Promise<TaskDescription> {
  const { end, status, startedAt } = task;
  if (end) {
    const terminal = end.event ?? (await terminalOf(store, task, end.sequence));
    const cursor = terminal?.id ?? null;
    const times = { startedAt, updatedAt: end.at, endedAt: end.at };
    return {
      status,
      ...times,
      cursor,
      progress: end.progress,
      usage: end.usage,
      generation: end.generation ?? task.retryOf?.generation,
      terminal,
      waitingOn: [],
      parked: false,
    };
  }
  const state = await store.log.state(task);
  const { phase, lastEvent } = state;
  const common = {
    startedAt: state.startedAt,
    updatedAt: lastEvent?.at ?? task.createdAt,
    cursor: lastEvent?.id ?? null,
    progress: state.progress === undefined ? undefined : JSON.parse(state.progress),
    usage: state.usage,
    generation: state.continuation?.generation ?? task.retryOf?.generation,
    parked: phase.phase === 'parked',
  };
  if (phase.phase === 'ended') {
    return { ...common, status: phase.status, endedAt: lastEvent?.at, terminal: lastEvent, waitingOn: [] };
  }
  const running = state.startedAt !== undefined;
  return {
    ...common,
    status: running ? 'RUNNING' : 'ACCEPTED',
    waitingOn: await waitsOf(store, task, state, forOperator),
  };
}

/** The whole error of a task that failed. It is for operators only. */
export async function failureOf(store: Store, task: TaskRecord): Promise<StoredError | undefined> {
  if (!task.end) return (await store.log.state(task)).error;
  // The terminal commit holds it, so the rest of the log need not be read.
  const terminal = emptyState();
  const commit = await store.log.next(task, task.end.sequence);
  const opened = commit && (await store.log.open(task, commit));
  if (opened) fold(terminal, opened);
  return terminal.error;
}

async function terminalOf(store: Store, task: TaskRecord, sequence: number): Promise<TaskEnd['event']> {
  const commit = await store.log.next(task, sequence);
  const events = commit ? await store.log.events(commit) : [];
  const terminal = events.at(-1);
  return commit && terminal && { ...terminal, id: eventId(sequence, commit.header, events.length - 1) };
}

function iso(at: number): string {
  return new Date(at).toISOString();
}

async function waitsOf(store: Store, task: TaskRecord, state: TaskState, forOperator: boolean): Promise<TaskWait[]> {
  const waits: TaskWait[] = [];
  const catalog = await store.catalog.view();
  const type = catalog.version(task.type, task.version);
  const { phase } = state;
  const isNew = phase.phase === 'new';
  const isWaking =
    phase.phase === 'parked' && (state.head > phase.sequence || (phase.wakeAt ?? Infinity) <= Date.now());
  if (isNew && task.startAt !== undefined && task.startAt > Date.now()) {
    waits.push({ kind: 'start', until: iso(task.startAt) });
  } else if (isNew && (await isBehindAnotherTurn(store, task))) {
    waits.push({ kind: 'concurrency', limit: 1, key: 'conversation' });
  } else if (task.line && (isNew || (isWaking && task.line.release))) {
    const { limit } = await withCurrentLimit(store, task, task.line);
    const holders = await store.lines.front(task.line.id, limit);
    const key = type?.concurrency?.key;
    if (!holders.some((entry) => entry.task.life === task.life)) waits.push({ kind: 'concurrency', limit, key });
  }
  if (isNew && catalog.paused.has(task.type)) waits.push({ kind: 'paused', taskType: task.type });
  if (!type?.workers) waits.push({ kind: 'worker', taskType: task.type, version: task.version });
  if ((isNew || isWaking) && waits.length === 0 && (await store.turns.holdsAnyOf(task))) waits.push({ kind: 'turn' });
  const waiting = [...state.open.values()].filter(
    ({ answered, throttle, target, dueAt, retryAt }) =>
      !answered && (throttle ?? target ?? dueAt ?? retryAt) !== undefined,
  );
  // The callback of `waitForCallback` is named by the context around it.
  const named = waiting
    .slice(0, MAX_WAITS)
    .map((operation) => ({ ...operation, name: operation.name ?? state.open.get(operation.parentId ?? '')?.name }));
  const found = await Promise.all(named.map((operation) => waitOf(store, task, operation, forOperator)));
  return [...waits, ...found.filter((wait) => wait !== undefined)];
}

async function isBehindAnotherTurn(store: Store, task: TaskRecord): Promise<boolean> {
  const [first] = (await store.conversations.ofTurn(task)?.line()) ?? [];
  return first !== undefined && first.task.life !== task.life;
}

async function waitOf(
  store: Store,
  task: TaskRecord,
  operation: OpenOperation,
  forOperator: boolean,
): Promise<TaskWait | undefined> {
  const { id: operationId, name, target = '', retryAt, dueAt = retryAt } = operation;
  const until = dueAt === undefined ? undefined : iso(dueAt);
  if (operation.throttle !== undefined) return { kind: 'throttle', operationId, name, throttle: operation.throttle };
  switch (operation.type) {
    case 'SIGNAL':
      if (operation.subType === RELAYED_SIGNAL) return undefined;
      return { kind: 'signal', operationId, name, signal: target, until };
    case 'CALLBACK':
      return { kind: 'callback', operationId, name, callbackId: target, until };
    case 'CHAINED_INVOKE':
      return { kind: 'child', operationId, name, taskId: target };
    case 'SUSPENSION': {
      const suspension = await store.suspensions.read(suspensionKey(task.life, target));
      if (!suspension?.question || suspension.status !== 'OPEN') return undefined;
      const asked = await store.blobs.unpack(task.life, suspension.question);
      const { event, answeredBy = 'owner', operatorDetail, payloadSchema } = asked;
      const question =
        forOperator && operatorDetail ? { ...event, uiHints: undefined, interaction: operatorDetail } : event;
      return { kind: 'question', operationId, name, question, answeredBy, ...(forOperator && { payloadSchema }) };
    }
    default:
      return until === undefined ? undefined : { kind: 'timer', operationId, name, until };
  }
}

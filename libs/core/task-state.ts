import type { Usage } from '../../protocol/tasks.js';
import type { NoteCheckpoint, StartCheckpoint, StoredError } from './checkpoint.js';
import { HERE, type Commit, type Entry, type Mark } from './commit.js';
import { eventId, type StoredEvent } from './event.js';
import { THROTTLE_NOTE } from './flow/throttle.js';
import { inputNote, InputNote } from './input-notes.js';
import { RELAYED_SIGNAL, type CancelInput } from './input.js';
import { continuationIn, type Continuation } from './long-tasks/continuation.js';
import { SignalBacklog, TAKEN_NOTE } from './long-tasks/signal-backlog.js';
import { addUsage, USAGE_KEY } from './usage.js';

/** The newest mark of a log, and the commit that made it. */
export type Phase = (Mark | { phase: 'new' }) & { sequence: number };

export const NEW: Phase = { phase: 'new', sequence: 0 };

/** The id of the note in a terminal commit that holds the error in full. */
export const TASK_ERROR = 'task-error';

/** The id of the notes that hold a summary. They lead their commit, and the fold passes them to no one. */
export const SUMMARY = 'summary';

/** How many inputs are still known by id after a summary or a generation. A second copy follows the first closely. */
export const RECENT_INPUTS = 16;

const USAGE_NOTE = `state:${USAGE_KEY}`;

export interface OpenOperation extends StartCheckpoint {
  /** Set while the operation waits for its next attempt. */
  retryAt?: number;
  /** The input that it waited for is in the log. */
  answered?: boolean;
  /** The name of the throttle that its next attempt waits for. */
  throttle?: string;
}

/** What a log says of its task. */
export interface TaskState {
  /** The last commit folded in; 0 for none. */
  head: number;
  /** That commit's time. */
  headAt: number;
  phase: Phase;
  startedAt?: number;
  /** The format of the first claim's commit, unless this process wrote it. */
  startedFormat?: number;
  claims: number;
  /** Claims that died since an operation last finished or the task last parked. */
  crashes: number;
  /** In this generation. */
  eventCount: number;
  lastEvent?: StoredEvent & { id: string; at: number };
  /** The payload of the last TASK_PROGRESS. */
  progress?: string;
  cancel?: CancelInput;
  inputIds: Set<string>;
  open: Map<string, OpenOperation>;
  /** The ids of child tasks that have not reported their end, by operation. */
  children: Map<string, string>;
  /** Something besides the log may be stored for the task: a blob, timer, receipt, suspension or child. */
  hasExtras: boolean;
  /** The tokens of its own attempts, and of the children that have reported. */
  usage?: Usage;
  error?: StoredError;
  /** What began this generation, unless it is the log's first. */
  continuation?: Continuation;
  signals?: SignalBacklog;
  /** The size of all the commits so far. */
  bytes: number;
  /** The newest commit with a summary, and the length of that. */
  summary?: { sequence: number; bytesBefore: number; length: number };
  /** The newest at which a replay can begin. */
  replay?: { sequence: number; bytesBefore: number };
}

export function emptyState(): TaskState {
  return {
    head: 0,
    headAt: 0,
    phase: NEW,
    claims: 0,
    crashes: 0,
    eventCount: 0,
    inputIds: new Set(),
    open: new Map(),
    children: new Map(),
    hasExtras: false,
    bytes: 0,
  };
}

/** What the entries of this log leave unsaid. */
export function impliedNotes(
  { startedFormat, startedAt = 0 }: TaskState,
  retryOf?: { keySecret?: string },
): NoteCheckpoint[] {
  // A retry that was made under format 1 holds checkpoints of that format, even if it starts under a later one.
  const keptFormatOne = retryOf !== undefined && retryOf.keySecret === undefined;
  return startedFormat === 1 || keptFormatOne ? [inputNote(InputNote.unrecorded, startedAt)] : [];
}

/** Folds the next commit into `state`, and returns its entries without the inputs that came before. */
export function fold(state: TaskState, commit: Commit): Entry[] {
  state.head = commit.sequence;
  state.headAt = commit.at;
  // An input can land after the end, because it is not fenced.
  if (state.phase.phase === 'ended') return [];
  if (commit.entriesBlob || commit.eventsBlob) state.hasExtras = true;
  if (commit.landmarks?.summary === HERE) foldLandmark(state, commit);
  state.bytes += commit.size ?? 0;
  if (commit.mark) foldMark(state, commit.mark, commit);
  foldEvents(state, commit);
  return commit.entries.filter((entry) => foldEntry(state, entry));
}

function foldLandmark(state: TaskState, { sequence, landmarks, entries: [note] }: Commit): void {
  const place = { sequence, bytesBefore: state.bytes };
  state.summary = { ...place, length: note?.kind === 'note' ? (note.value?.length ?? 0) : 0 };
  if (landmarks?.replay === HERE) state.replay = place;
}

function foldContinuation(state: TaskState, continuation: Continuation): void {
  state.continuation = continuation;
  state.eventCount = 0;
  state.inputIds = new Set([...state.inputIds].slice(-RECENT_INPUTS));
  state.signals?.passOn(continuation.unseen);
}

function foldMark(state: TaskState, mark: Mark, commit: Commit): void {
  const before = state.phase;
  if (mark.phase === 'claimed' && (before.phase !== 'claimed' || before.claim !== mark.claim)) {
    if (state.startedAt === undefined) state.startedFormat = commit.v;
    state.startedAt ??= commit.at;
    state.claims += 1;
    if (before.phase === 'claimed') state.crashes += 1;
  }
  if (mark.phase === 'parked') state.crashes = 0;
  if (mark.phase === 'parked' || state.claims > 1) state.hasExtras = true;
  state.phase = { ...mark, sequence: commit.sequence };
}

function foldEvents(state: TaskState, commit: Commit): void {
  const { events, sequence, at } = commit;
  const last = events.at(-1);
  if (!last) return;
  state.eventCount += events.length;
  state.lastEvent = { type: last.type, payload: last.payload, id: eventId(sequence, commit, events.length - 1), at };
  state.progress = events.findLast((event) => event.type === 'TASK_PROGRESS')?.payload ?? state.progress;
}

function foldEntry(state: TaskState, entry: Entry): boolean {
  switch (entry.kind) {
    case 'start':
      state.open.set(entry.id, entry);
      if (entry.target !== undefined) state.hasExtras = true;
      if (entry.type === 'CHAINED_INVOKE' && entry.target) state.children.set(entry.id, entry.target);
      return true;
    case 'retry':
      amend(state, entry.id, { retryAt: entry.dueAt });
      return true;
    case 'finish':
      state.open.delete(entry.id);
      state.crashes = 0;
      return true;
    case 'note': {
      if (entry.id === SUMMARY) return false;
      const continuation = continuationIn(entry);
      if (continuation) foldContinuation(state, continuation);
      if (entry.key === TAKEN_NOTE && entry.value && state.open.get(entry.id)?.subType !== RELAYED_SIGNAL)
        state.signals?.take(entry.value);
      if (entry.key === THROTTLE_NOTE && entry.value)
        amend(state, entry.id, { throttle: JSON.parse(entry.value).name });
      if (entry.key.startsWith(USAGE_NOTE) && entry.value) state.usage = addUsage(state.usage, JSON.parse(entry.value));
      if (entry.id === TASK_ERROR && entry.value) state.error = JSON.parse(entry.value);
      return true;
    }
    case 'input':
      if (state.inputIds.has(entry.id) || state.signals?.has(entry.id)) return false;
      state.inputIds.add(entry.id);
      state.hasExtras = true;
      if (entry.type === 'cancel') state.cancel ??= entry;
      else if (entry.type === 'signal' && !entry.relayed) (state.signals ??= new SignalBacklog()).add(entry);
      else if ('operationId' in entry) {
        if ('usage' in entry && entry.usage) state.usage = addUsage(state.usage, entry.usage);
        amend(state, entry.operationId, { answered: true });
        state.children.delete(entry.operationId);
      }
      return true;
  }
}

function amend(state: TaskState, id: string, change: Partial<OpenOperation>): void {
  const operation = state.open.get(id);
  if (operation) state.open.set(id, { ...operation, ...change });
}

// A long log is not read from its start. Now and then a commit carries a summary: the fold of all that came before it,
// which is exact because the commit is fenced. Every later commit with a mark says where the newest summary is. So a
// summary costs no write of its own, and a short log has none.
//
// A summary has no checkpoints, so a replay can begin only at one that ends a generation.
import type { NoteCheckpoint } from '../checkpoint.js';
import { HERE, type Commit, type Draft, type Landmarks } from '../commit.js';
import { RECENT_INPUTS, SUMMARY, type OpenOperation, type TaskState } from '../task-state.js';
import { continuationIn } from './continuation.js';
import { SignalBacklog } from './signal-backlog.js';

/** How much may follow a summary before the next. A task stays parked for long, and is looked at meanwhile. */
const GAP_BYTES = { parked: 2 * 1024, otherwise: 64 * 1024 };
/** A large summary, as of a thousand open operations, is written less often. */
const GAP_PER_SUMMARY_BYTE = 3;

interface Summary extends Omit<TaskState, 'inputIds' | 'open' | 'children' | 'signals'> {
  inputIds: string[];
  open: OpenOperation[];
  children: [string, string][];
  signals?: [count: number, takenCount: number];
}

/** The draft as it is written after `state`. With `summarise` false it fits after later inputs too. */
export function withLandmarks(state: TaskState, draft: Draft, summarise: boolean): Draft {
  const { summary, replay } = state;
  const continuation = continuationIn(draft.entries?.[0]);
  const gap = draft.mark?.phase === 'parked' ? GAP_BYTES.parked : GAP_BYTES.otherwise;
  const isDue = state.bytes - (summary?.bytesBefore ?? 0) >= gap + GAP_PER_SUMMARY_BYTE * (summary?.length ?? 0);
  if (!isDue && !summary && !continuation && !state.continuation) return draft;

  const landmarks: Landmarks = { summary: summary?.sequence, replay: replay?.sequence };
  if (continuation) landmarks.signals = state.signals?.countLeft(continuation.unseen) ?? 0;
  else if (state.continuation) landmarks.signals = state.signals?.count ?? 0;
  const notes: NoteCheckpoint[] = [];
  if (summarise && continuation) {
    const signals = JSON.stringify(state.signals?.left(continuation.unseen) ?? []);
    // A task that continues after each signal would copy a long backlog every time. Until a copy halves what a replay
    // reads, the replay begins at the last one and passes over the generations since.
    if (state.bytes - (replay?.bytesBefore ?? 0) >= 2 * signals.length) {
      landmarks.replay = HERE;
      notes.push(summaryNote('signals', signals));
    }
  }
  if (!summarise || !(isDue || notes.length > 0)) return { ...draft, landmarks };
  landmarks.summary = HERE;
  notes.unshift(summaryNote('state', JSON.stringify(summaryOf(state))));
  return { ...draft, landmarks, entries: [...notes, ...(draft.entries ?? [])] };
}

/** Makes an empty state what it was just before this commit, which must carry a summary. */
export function restoreSummary(state: TaskState, { entries }: Commit): void {
  const note = (key: string): string | undefined =>
    entries.find((entry): entry is NoteCheckpoint => entry.kind === 'note' && entry.id === SUMMARY && entry.key === key)
      ?.value;
  const { inputIds, open, children, signals, ...rest }: Summary = JSON.parse(note('state') ?? '');
  Object.assign(state, rest);
  state.inputIds = new Set(inputIds);
  state.open = new Map(open.map((operation) => [operation.id, operation]));
  state.children = new Map(children);
  state.signals = signals && new SignalBacklog(...signals, JSON.parse(note('signals') ?? '[]'));
}

function summaryOf({ inputIds, open, children, signals, lastEvent, ...rest }: TaskState): Summary {
  return {
    ...rest,
    // Only a terminal event's payload is read, and no summary follows one.
    lastEvent: lastEvent && { ...lastEvent, payload: '' },
    inputIds: [...inputIds].slice(-RECENT_INPUTS),
    open: [...open.values()],
    children: [...children],
    signals: signals && [signals.count, signals.takenCount],
  };
}

function summaryNote(key: string, value: string): NoteCheckpoint {
  return { kind: 'note', id: SUMMARY, at: 0, key, value };
}

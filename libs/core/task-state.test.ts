import { expect, it } from 'vitest';
import type { Draft, Entry } from './commit.js';
import { endingDraft } from './ending.js';
import { storedEvent } from './event.js';
import { emptyState, fold, impliedNotes } from './task-state.js';

const claim = (id: string): Draft => ({ mark: { phase: 'claimed', claim: id, item: 1, version: '1', worker: 'w' } });
const park: Draft = { mark: { phase: 'parked', version: '1' } };
const cancel = (id: string): Entry => ({ kind: 'input', type: 'cancel', id, reason: id, at: 1 });
const finish: Entry = { kind: 'finish', id: '1', at: 1, status: 'SUCCEEDED' };

/** The commits have the sequences, and times, 1, 2, 3… */
function folded(...drafts: Draft[]) {
  const state = emptyState();
  const heard = drafts.flatMap((draft, index) =>
    fold(state, { entries: [], events: [], ...draft, sequence: index + 1, at: index + 1 }),
  );
  return { ...state, heard };
}

it('keeps the phase at the newest mark while inputs move the head', () => {
  expect(folded(claim('a'), park, { entries: [cancel('c')] })).toMatchObject({
    head: 3,
    startedAt: 1,
    phase: { phase: 'parked', sequence: 2 },
  });
});

it('counts a takeover as a crash, until an operation finishes or the task parks', () => {
  const crashing = [claim('a'), claim('a'), claim('b'), claim('c')];
  expect(folded(...crashing)).toMatchObject({ claims: 3, crashes: 2, startedAt: 1 });
  expect(folded(...crashing, { ...claim('c'), entries: [finish] }).crashes).toBe(0);
  expect(folded(...crashing, park, claim('d'))).toMatchObject({ claims: 4, crashes: 0 });
});

it('passes on each input once, and keeps the first cancellation', () => {
  const state = folded({ entries: [cancel('first')] }, { entries: [cancel('first'), cancel('second')] });
  expect(state.heard).toEqual([cancel('first'), cancel('second')]);
  expect(state.cancel?.reason).toBe('first');
});

it('takes nothing but the head from what lands after the end', () => {
  const error = { name: 'Error', message: 'no' };
  const end = endingDraft(emptyState(), { kind: 'failed', code: 'TASK_ERROR', retryable: false, error }, 1);
  const state = folded(end, { ...claim('late'), entries: [cancel('c')], events: [storedEvent('TASK_STARTED', {})] });
  expect(state).toMatchObject({ head: 2, phase: { status: 'FAILED', sequence: 1 }, eventCount: 1, claims: 0, error });
  expect(state.cancel).toBeUndefined();
});

it('keeps the last event with its id, and the last progress', () => {
  const progress = (percent: number) => storedEvent('TASK_PROGRESS', { progress: percent });
  expect(
    folded({ events: [progress(1)] }, { events: [progress(2), storedEvent('TASK_STARTED', {})] }, park),
  ).toMatchObject({
    eventCount: 3,
    lastEvent: { id: '2-100002001', type: 'TASK_STARTED', at: 2 },
    progress: '{"progress":2}',
  });
});

it('follows an operation from its start through a retry to its finish', () => {
  const start: Entry = { kind: 'start', id: '1', at: 1, type: 'STEP' };
  const retry: Entry = { kind: 'retry', id: '1', at: 1, attempt: 1, dueAt: 9 };
  expect(folded({ entries: [start, retry] }).open.get('1')?.retryAt).toBe(9);
  expect(folded({ entries: [start, retry, start] }).open.get('1')).toEqual(start);
  expect(folded({ entries: [start, finish] }).open.size).toBe(0);
});

it('remembers a child until it reports, even if nothing awaits it any more', () => {
  const start: Entry = { kind: 'start', id: '1', at: 1, type: 'CHAINED_INVOKE', target: 'child' };
  const result: Entry = { kind: 'input', type: 'result', id: 'child', operationId: '1', at: 1 };
  expect([...folded({ entries: [start, finish] }).children.values()]).toEqual(['child']);
  const answered = folded({ entries: [start, result] });
  expect([answered.children.size, answered.open.get('1')?.answered]).toEqual([0, true]);
});

it('knows when something besides the log may need removing', () => {
  expect(folded(claim('a'), { ...claim('a'), entries: [finish] }).hasExtras).toBe(false);
  for (const next of [park, claim('b'), { entries: [cancel('c')] }])
    expect(folded(claim('a'), next).hasExtras).toBe(true);
});

it('takes the input of a retry that format 1 made for unrecorded, whenever it starts', () => {
  expect(impliedNotes(emptyState(), {})).toMatchObject([{ key: 'unrecorded' }]);
  expect(impliedNotes(emptyState(), { keySecret: 'of format 2' })).toEqual([]);
});

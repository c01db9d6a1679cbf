import { encodeRecord } from '../core/format.js';
import type { Decision } from '../core/hand-off.js';
import { hashOf, isTaskId } from '../core/ids.js';
import type { Input } from '../core/input.js';
import type { Phase, TaskState } from '../core/task-state.js';
import { refOf, type TaskRecord, type TaskRef } from '../core/task-record.js';
import type { Store } from '../store/store.js';

/** Well inside the log's duplicate window, even between clocks that differ by minutes. */
const RECENT_MS = 2 * 60_000;
const MAX_CLOCK_GAP_MS = 10 * 60_000;

/** How a wake-up is queued: in its owner's turn, ahead of what is held back, or at once whatever the queue holds. */
type Haste = 'in turn' | 'urgent' | 'at once';

/** Puts an input in its task's log once, however often it is called. Resolves with a sequence at or after it. */
export async function appendInput(store: Store, task: TaskRef, { input, event }: Decision): Promise<number> {
  if (Date.now() - input.at > RECENT_MS) {
    const state = await store.log.state(task);
    if (state.phase.phase === 'ended' || (await isLogged(store, task, state, input))) return state.head;
  }
  const draft = { entries: [input], events: event && [event] };
  const sequence = await store.log.appendUnfenced(task, draft, hashOf(input.id));
  store.broker.broadcast(store.names.hint('input'), task.life);
  return sequence;
}

/** The state of a long task knows only its last inputs by id. */
async function isLogged(store: Store, task: TaskRef, state: TaskState, input: Input): Promise<boolean> {
  if (state.inputIds.has(input.id)) return true;
  if (!state.summary && !state.continuation) return false;
  if (input.type === 'cancel') return state.cancel !== undefined;
  // A child reports once more when it is removed, which may be weeks of log later.
  if ('operationId' in input && isTaskId(input.id)) return !state.children.has(input.operationId);
  for await (const { kind, id } of store.log.entries(task, input.at - MAX_CLOCK_GAP_MS)) {
    if (kind === 'input' && id === input.id) return true;
  }
  return false;
}

/**
 * Wakes a task that was parked when an input landed at `inputSequence`. A claim reads the log first, and a worker that
 * parked after the input met it at the fence. A move parks without looking at inputs, but always with a time to wake.
 */
export async function wakeForInput(store: Store, task: TaskRef, inputSequence: number, haste?: Haste): Promise<void> {
  const phase = await store.log.phase(task);
  if (phase.sequence <= inputSequence) await wake(store, task, phase, haste);
  else await wakeWhenDue(store, task, phase);
}

/** Wakes a parked task that is due, or sets its timer. Whoever parked it may have died before doing either. */
export async function wakeWhenDue(store: Store, task: TaskRef, phase: Phase, now = Date.now()): Promise<void> {
  if (phase.phase !== 'parked' || phase.wakeAt === undefined) return;
  if (phase.wakeAt <= now) await wake(store, task, phase);
  else await store.work.arm({ kind: 'wake', task: refOf(task), dueAt: phase.wakeAt });
}

/** A task that holds no concurrency slot while it is parked has parked, or `wanted` one to wake from that park. */
export interface SlotChange {
  kind: 'slot';
  task: TaskRef;
  park: number;
  wanted: boolean;
}

async function tellOrchestrator({ broker, work }: Store, change: SlotChange): Promise<void> {
  await broker.append(work.alarms, encodeRecord(change));
}

/** What must follow a park. `behindMs` is how far the clock that chose its time to wake is behind the broker's. */
export async function followPark(store: Store, task: TaskRecord, phase: Phase, behindMs = 0): Promise<void> {
  if (phase.phase !== 'parked') return;
  const ref = refOf(task);
  if (phase.wakeAt !== undefined) await store.work.arm({ kind: 'wake', task: ref, dueAt: phase.wakeAt + behindMs });
  if (task.line?.release)
    await tellOrchestrator(store, { kind: 'slot', task: ref, park: phase.sequence, wanted: false });
}

export async function wake(store: Store, task: TaskRef, phase: Phase, haste: Haste = 'in turn'): Promise<void> {
  if (phase.phase !== 'parked') return;
  // Read after the phase, so that the item goes to the version that the task was on when it parked, or a later one.
  const record = await store.tasks.find(task);
  if (!record) return;
  // Clean-up does not queue for a slot, or a long line would have the task ended without it.
  if (record.line?.release && !record.cancel) {
    return tellOrchestrator(store, { kind: 'slot', task: refOf(task), park: phase.sequence, wanted: true });
  }
  const messageId = `${task.life}.${phase.sequence}.${record.revision}`;
  if (haste === 'at once') await store.work.enqueue(record, phase.sequence, messageId);
  else await store.turns.enqueue(record, phase.sequence, messageId, haste === 'urgent');
}

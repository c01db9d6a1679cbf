import { refOf, type Line, type TaskRecord } from '../../libs/core/index.js';
import {
  cancelTask,
  conflictIn,
  replaceAhead,
  takeTurn,
  taskOfEntry,
  withCurrentLimit,
  type SlotChange,
} from '../../libs/lifecycle/index.js';
import { backOff, type LineEntry, type Store } from '../../libs/store/index.js';

const MAX_REMEMBERED_LINES = 10_000;
const MAX_REREADS = 6;
const RECHECK_MS = 10_000;

/**
 * Starts the tasks at the front of concurrency lines. It keeps no count: any orchestrator may do this for any line at
 * any time, and the worst result is a second work item for a task, which is dropped.
 */
export class Admission {
  /** Only saves work: entries up to `startedUpTo` have been started, and a timer is set until `armedUntil`. */
  private readonly memory = new Map<string, { startedUpTo: number; armedUntil: number }>();

  constructor(private readonly store: Store) {}

  async enter(task: TaskRecord, line: Line): Promise<void> {
    await this.store.lines.enter(line.id, task);
    const isOwn = (entry: LineEntry): boolean => entry.task.life === task.life;
    const current = await withCurrentLimit(this.store, task, line);
    if (line.onConflict === 'replace') await replaceAhead(this.store, current, task);
    // A task with a start time was accepted long ago, so it is too late for a refusal.
    if (line.onConflict === 'reject' && task.startAt !== undefined && (await conflictIn(this.store, current, task))) {
      await cancelTask(this.store, task, 'conflict');
    }
    const holders = await this.admit(current, (front) => front.length > current.limit || front.some(isOwn), isOwn);
    // An entry that was written long before its record can be cleared out even now, so it is looked at until it starts.
    if (line.onConflict === 'reject' && !holders.some(isOwn)) {
      await this.store.work.arm({ kind: 'task', task: refOf(task), dueAt: Date.now() + RECHECK_MS });
    }
  }

  /** After the task has left the line. */
  async left(task: TaskRecord, line: Line): Promise<void> {
    const isFresh = (front: LineEntry[]): boolean => front.every((entry) => entry.task.life !== task.life);
    await this.admit(await withCurrentLimit(this.store, task, line), isFresh, () => false);
  }

  /** Looks at every holder of a slot again, which mends whatever a lagging replica or a crash left undone. */
  async recheck(line: Line): Promise<void> {
    this.memory.delete(line.id);
    await this.admit(
      line,
      () => true,
      () => true,
    );
  }

  /** For a task that holds no slot while it is parked: it has just parked, or wants to wake from that park. */
  async changeSlot({ task: ref, park, wanted }: SlotChange): Promise<void> {
    const { store } = this;
    const task = await store.tasks.find(ref);
    if (!task?.line || task.end) return;
    const line = await withCurrentLimit(store, task, task.line);
    const isOwn = (entry: LineEntry): boolean => entry.task.life === task.life;
    const isOld = (entry: LineEntry): boolean => isOwn(entry) && (entry.after ?? 0) < park;
    if (wanted) await store.lines.reenter(line.id, task, park);
    else {
      const entry = await store.lines.find(line.id, task);
      if (entry && isOld(entry)) await store.lines.remove(entry);
    }
    const isFresh = (front: LineEntry[]): boolean =>
      !front.some(isOld) && (!wanted || front.length > line.limit || front.some(isOwn));
    await this.admit(line, isFresh, (entry) => wanted && isOwn(entry));
  }

  /** Resolves to the entries that hold the slots. */
  private async admit(
    line: Line,
    isFresh: (front: LineEntry[]) => boolean,
    mustStart: (entry: LineEntry) => boolean,
  ): Promise<LineEntry[]> {
    const memory = this.recall(line.id);
    let settled = false;
    let waiting = false;
    let holders: LineEntry[] = [];
    for (let reads = 1; !settled && reads <= MAX_REREADS; reads++) {
      if (reads > 1) await backOff(reads);
      const front = await this.store.lines.front(line.id, line.limit + 1);
      holders = front.slice(0, line.limit);
      const due = holders.filter((entry) => entry.sequence > memory.startedUpTo || mustStart(entry));
      const alive = await Promise.all(due.map((entry) => this.start(line, entry)));
      memory.startedUpTo = Math.max(memory.startedUpTo, holders.at(-1)?.sequence ?? 0);
      waiting = front.length > line.limit;
      settled = isFresh(front) && alive.every(Boolean);
    }
    const now = Date.now();
    if (settled && (!waiting || memory.armedUntil > now + RECHECK_MS / 2)) return holders;
    const dueAt = now + (settled ? RECHECK_MS : 0);
    await this.store.work.arm({ kind: 'line', line, dueAt });
    memory.armedUntil = dueAt;
    return holders;
  }

  /** Resolves false if the entry outlived its task or its run, and has been removed. */
  private async start(line: Line, entry: LineEntry): Promise<boolean> {
    const { store } = this;
    const { after = 0 } = entry;
    // Read before the record, so that a wake-up goes to the version that the task parked on, or a later one.
    const woken = after > 0 ? await store.log.phase(entry.task) : undefined;
    const task = await taskOfEntry(store, line.id, entry);
    if (!task) return false;
    const phase = woken ?? (task.line?.release ? await store.log.phase(task) : undefined);
    if (phase?.phase === 'parked' && phase.sequence > after) {
      await store.lines.remove(entry);
      return false;
    }
    const due = woken ? woken.phase === 'parked' : task.status === 'ACCEPTED';
    // An early entry was written at creation, so its task may still be waiting for its conversation.
    if (due && entry.early && !(await takeTurn(store, task))) return true;
    if (due) await store.turns.enqueue(task, after, `${task.life}.${after}.${task.revision}`);
    return true;
  }

  private recall(line: string): { startedUpTo: number; armedUntil: number } {
    if (this.memory.size >= MAX_REMEMBERED_LINES) this.memory.clear();
    const known = this.memory.get(line) ?? { startedUpTo: 0, armedUntil: 0 };
    this.memory.set(line, known);
    return known;
  }
}

import type { TaskRecord } from '../../libs/core/index.js';
import { backOff, type LineEntry, type Store } from '../../libs/store/index.js';

type Line = NonNullable<TaskRecord['line']>;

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
    const current = await this.withCurrentLimit(task, line);
    await this.admit(current, (front) => front.length > current.limit || front.some(isOwn), isOwn);
  }

  /** After the task has left the line. */
  async left(task: TaskRecord, line: Line): Promise<void> {
    const isFresh = (front: LineEntry[]): boolean => front.every((entry) => entry.task.life !== task.life);
    await this.admit(await this.withCurrentLimit(task, line), isFresh, () => false);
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

  private async withCurrentLimit(task: TaskRecord, line: Line): Promise<Line> {
    const limit = (await this.store.catalog.view()).current(task.type)?.concurrency?.limit;
    return { id: line.id, limit: limit ?? line.limit };
  }

  private async admit(
    line: Line,
    isFresh: (front: LineEntry[]) => boolean,
    mustStart: (entry: LineEntry) => boolean,
  ): Promise<void> {
    const memory = this.recall(line.id);
    let settled = false;
    let waiting = false;
    for (let reads = 1; !settled && reads <= MAX_REREADS; reads++) {
      if (reads > 1) await backOff(reads);
      const front = await this.store.lines.front(line.id, line.limit + 1);
      const holders = front.slice(0, line.limit);
      const due = holders.filter((entry) => entry.sequence > memory.startedUpTo || mustStart(entry));
      const alive = await Promise.all(due.map((entry) => this.start(line, entry)));
      memory.startedUpTo = Math.max(memory.startedUpTo, holders.at(-1)?.sequence ?? 0);
      waiting = front.length > line.limit;
      settled = isFresh(front) && alive.every(Boolean);
    }
    const now = Date.now();
    if (settled && (!waiting || memory.armedUntil > now + RECHECK_MS / 2)) return;
    const dueAt = now + (settled ? RECHECK_MS : 0);
    await this.store.work.arm({ kind: 'line', line, dueAt });
    memory.armedUntil = dueAt;
  }

  /** Resolves false if the entry outlived its task, and has been removed. */
  private async start(line: Line, entry: LineEntry): Promise<boolean> {
    const task = await this.store.tasks.find(entry.task);
    if (!task || task.end) {
      await this.store.lines.leave(line.id, entry.task);
      return false;
    }
    if (task.status === 'ACCEPTED') await this.store.turns.enqueue(task, 0, `${task.life}.0.${task.revision}`);
    return true;
  }

  private recall(line: string): { startedUpTo: number; armedUntil: number } {
    if (this.memory.size >= MAX_REMEMBERED_LINES) this.memory.clear();
    const known = this.memory.get(line) ?? { startedUpTo: 0, armedUntil: 0 };
    this.memory.set(line, known);
    return known;
  }
}

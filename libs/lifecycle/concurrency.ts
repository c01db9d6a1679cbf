import { RefusalError } from '../core/errors.js';
import { hashOf } from '../core/ids.js';
import type { Line, TaskRecord, TaskRef } from '../core/task-record.js';
import { pause } from '../store/retrying.js';
import type { Store } from '../store/store.js';
import type { LineEntry } from '../store/waiting-lines.js';
import { cancelTask } from './cancellation.js';

/** How long an entry that was written ahead of its record is given before its gateway is taken for dead. */
const RECORD_PATIENCE_MS = 2000;
const RECORD_LOOK_MS = 20;

/** A new task is refused because of an unfinished one. The message does not name it, since the caller may not see it. */
export class ConflictError extends RefusalError {
  constructor(
    readonly inTheWay: TaskRecord,
    message: string,
  ) {
    super('TASK_CONFLICT', message);
  }
}

/** All versions of a type share their lines, under the newest version's limit. */
export async function withCurrentLimit(store: Store, task: Pick<TaskRecord, 'type'>, line: Line): Promise<Line> {
  if (line.lentFrom !== undefined) return line;
  return { ...line, limit: (await store.catalog.view()).current(task.type)?.concurrency?.limit ?? line.limit };
}

/**
 * The line for a child. In a full line it could wait for ever behind the ancestor that waits for it, so it borrows that
 * ancestor's slot instead. The descendants that borrow one slot run one at a time.
 */
export async function lineForChild(store: Store, parent: TaskRef, line: Line): Promise<Line> {
  let ancestor = await store.tasks.find(parent);
  while (ancestor && (ancestor.line?.lentFrom ?? ancestor.line?.id) !== line.id) {
    ancestor = ancestor.parent && (await store.tasks.find(ancestor.parent));
  }
  if (!ancestor || ancestor.line?.release) return line;
  const { id, limit } = line;
  const isFull = ancestor.line?.id !== id || limit === 1 || (await store.lines.length(id)) >= limit;
  return isFull ? { id: hashOf(id, ancestor.life), limit: 1, lentFrom: id } : { id, limit };
}

/** The unfinished task that an entry stands for. An entry with none is removed. */
export async function taskOfEntry(store: Store, line: string, entry: LineEntry): Promise<TaskRecord | undefined> {
  let task = await store.tasks.find(entry.task);
  for (let waitedMs = 0; !task && entry.early && waitedMs < RECORD_PATIENCE_MS; waitedMs += RECORD_LOOK_MS) {
    await pause(RECORD_LOOK_MS);
    if (!(await store.lines.find(line, entry.task))) return undefined;
    task = await store.tasks.find(entry.task);
  }
  if (task && !task.end) return task;
  await store.lines.remove(entry);
  if (!task && entry.early) await restoreIfLate(store, entry.task);
  return undefined;
}

/** After removing an entry that had no record. If the record landed meanwhile, its gateway found the entry still there. */
export async function restoreIfLate(store: Store, ref: TaskRef): Promise<void> {
  const task = await store.tasks.find(ref);
  if (task?.line && !task.end) await store.lines.enter(task.line.id, task, { early: true });
}

/** By the log, because a client that has seen a task end may create the next before the record says so. */
async function rivalOf(store: Store, line: string, entry: LineEntry): Promise<TaskRecord | undefined> {
  const task = await taskOfEntry(store, line, entry);
  return task && !task.deleted && (await store.log.phase(task)).phase !== 'ended' ? task : undefined;
}

/** For a task that is in a line: the refusal, if every slot is taken by the tasks ahead of it. */
export async function conflictIn(
  store: Store,
  line: Line,
  task: TaskRef & { ownerId: string },
): Promise<ConflictError | undefined> {
  const ahead = await store.lines.ahead(line.id, task);
  if (ahead.length < line.limit) return undefined;
  const rivals: TaskRecord[] = [];
  for (const entry of ahead) {
    const rival = await rivalOf(store, line.id, entry);
    if (!rival || rivals.push(rival) < line.limit) continue;
    const message = `The concurrency limit of ${line.limit} is reached, and this type of task does not queue. Try again later.`;
    return new ConflictError(rivals.find(({ ownerId }) => ownerId === task.ownerId) ?? rival, message);
  }
  return undefined;
}

/**
 * Cancels as many of the owner's tasks ahead, oldest first, as it takes to make room. They keep their places until they
 * have cleaned up and ended, so a second call picks the same ones.
 */
export async function replaceAhead(store: Store, line: Line, task: TaskRecord): Promise<void> {
  const ahead = await store.lines.ahead(line.id, task);
  // A late look at a task that has ended puts it back in the line, behind the very tasks that came after it.
  const current = ahead.length < line.limit ? undefined : await store.tasks.find(task);
  if (!current || current.end || current.cancel) return;
  const owner = hashOf(task.ownerId);
  const own: TaskRecord[] = [];
  let excess = ahead.length - line.limit + 1;
  for (const [place, entry] of ahead.entries()) {
    if (place >= line.limit && (entry.owner ?? owner) !== owner) continue;
    const rival = await rivalOf(store, line.id, entry);
    if (!rival) excess--;
    else if (rival.ownerId === task.ownerId) own.push(rival);
  }
  for (const rival of own.slice(0, Math.max(0, excess))) await cancelTask(store, rival, 'replaced');
}

import { RefusalError } from '../core/errors.js';
import type { TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';
import type { IndexEntry } from '../store/task-index.js';

/** A page that has looked at this many entries ends, short or not. */
const MAX_EXAMINED = 2000;
const MAX_BATCHES = 300;

interface ScanQuery {
  /** Absent for every owner. */
  ownerId?: string;
  conversationId?: string;
  taskType?: string;
  limit: number;
  cursor?: string;
}

export interface TaskPage {
  tasks: TaskRecord[];
  nextCursor: string | null;
}

/** An entry's place in the index, which later tasks and removals do not change. */
interface Position {
  sequence: number;
  offset: number;
}

function parseCursor(cursor: string): Position {
  const match = /^(\d{1,15})\.(\d{1,4})$/.exec(cursor);
  if (!match) throw new RefusalError('INVALID_CURSOR', 'The cursor is not the nextCursor of a page.');
  return { sequence: Number(match[1]), offset: Number(match[2]) };
}

/** Reads a list that is written at creation, newest first. `check` gives an entry's record if it matches. */
export async function scanList(
  store: Store,
  query: ScanQuery,
  check: (entry: IndexEntry) => Promise<TaskRecord | undefined>,
): Promise<TaskPage> {
  const { conversationId, taskType: type, limit } = query;
  const before = query.cursor === undefined ? undefined : parseCursor(query.cursor);
  const tasks: TaskRecord[] = [];

  let queued: (IndexEntry & Position)[] = [];
  /** Resolves with the place of the first match that does not fit on the page. */
  const examine = async (): Promise<Position | undefined> => {
    const entries = queued;
    queued = [];
    const records = await Promise.all(entries.map(check));
    for (const [index, task] of records.entries()) {
      if (!task) continue;
      if (tasks.length === limit) return entries[index];
      tasks.push(task);
    }
    return undefined;
  };

  let next: Position | undefined;
  let examined = 0;
  let batches = 0;
  const list = store.index.listOf(query.ownerId, conversationId);
  for await (const { sequence, entries } of store.index.backwards(list, before && before.sequence + 1)) {
    if (examined >= MAX_EXAMINED || ++batches > Math.max(MAX_BATCHES, limit * 2)) {
      next = (await examine()) ?? { sequence, offset: entries.length - 1 };
      break;
    }
    const wanted = entries
      .map((entry, offset) => ({ ...entry, sequence, offset }))
      .filter(({ offset }) => sequence !== before?.sequence || offset <= before.offset)
      .filter((entry) => type === undefined || entry.type === type);
    queued.push(...wanted.reverse());
    examined += wanted.length;
    if (tasks.length + queued.length > limit) next = await examine();
    if (next) break;
  }
  next ??= await examine();
  return { tasks, nextCursor: next ? `${next.sequence}.${next.offset}` : null };
}

import type { TaskRecord } from '../../core/task-record.js';
import type { ConversationId } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import type { Admits } from '../conversation/history.js';
import { describeTask, type TaskDescription } from '../description.js';
import { scanList } from '../listing.js';
import { unfinishedOfConversation } from './search.js';

/** This many of a conversation's tasks are read one by one. Older ones are looked up in the search index. */
const NEWEST_READ = 10;

/** The conversation's newest unfinished task among those admitted. Failing that, or if asked, simply the newest. */
export async function currentTask(
  store: Store,
  conversation: ConversationId,
  admits: Admits,
  pick: 'unfinished' | 'newest',
): Promise<{ task: TaskRecord; state: TaskDescription } | undefined> {
  const limit = pick === 'newest' ? 1 : NEWEST_READ;
  const { tasks, nextCursor } = await scanList(store, { ...conversation, limit }, async (entry) => {
    const task = await store.tasks.find(entry);
    return task && !task.deleted && (await admits(task)) ? task : undefined;
  });
  const [task, ...older] = tasks;
  if (!task) return undefined;
  const newest = { task, state: await describeTask(store, task) };
  if (pick === 'newest' || newest.state.endedAt === undefined) return newest;

  async function firstUnfinished(candidates: TaskRecord[]): Promise<typeof newest | undefined> {
    for (const task of candidates) {
      // A record learns of its task's end a moment after the log does.
      const state = task.end ? undefined : await describeTask(store, task);
      if (state && state.endedAt === undefined) return { task, state };
    }
    return undefined;
  }

  const found = await firstUnfinished(older);
  if (found || nextCursor === null) return found ?? newest;
  return (await firstUnfinished(await unfinishedOfConversation(store, conversation, admits))) ?? newest;
}

import type { TaskRecord } from '../../core/task-record.js';
import type { ConversationId } from '../../store/conversations.js';
import { pause } from '../../store/retrying.js';
import type { Store } from '../../store/store.js';
import { cancelTask } from '../cancellation.js';
import { listTasks } from '../finding/search.js';
import { deleteTask } from '../removal.js';
import { eraseTurns } from './erasure.js';
import { listConversations, type Admits } from './history.js';
import { standingLine } from './line.js';

/** A turn that takes longer to clean up is ended without its worker. */
const CLEAN_UP_MS = 15_000;
const POLL_MS = 50;
const AT_ONCE = 20;

/** Stops a conversation's turns, then erases its history and those tasks. Resolves with how many tasks went. */
export async function deleteConversation(store: Store, id: ConversationId, admits: Admits): Promise<number> {
  const conversation = store.conversations.of(id);
  const admitted = async (tasks: readonly (TaskRecord | undefined)[]): Promise<TaskRecord[]> =>
    (await Promise.all(tasks.map(async (task) => (task?.turn && (await admits(task)) ? [task] : [])))).flat();

  const unfinished = await admitted((await standingLine(store, conversation)).map(({ record }) => record));
  // Newest first, so that none starts because the one ahead of it has gone.
  for (const task of unfinished.toReversed()) await cancelTask(store, task, 'conversation_deleted');
  const deadline = Date.now() + CLEAN_UP_MS;
  for (const task of unfinished) {
    while (Date.now() < deadline && (await isRunning(store, task))) await pause(POLL_MS);
  }

  // All at once here, since each task's deletion would otherwise read the whole history again.
  await eraseTurns(store, conversation, ({ taskId, type }) => admits({ id: taskId, type }));
  let deleted = 0;
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await listTasks(store, { ...id, limit: AT_ONCE, cursor });
    const turns = await admitted(page.tasks);
    await Promise.all(turns.map((task) => deleteTask(store, task)));
    deleted += turns.length;
    cursor = page.nextCursor;
  }
  return deleted;
}

async function isRunning(store: Store, task: TaskRecord): Promise<boolean> {
  const current = await store.tasks.find(task);
  return current !== undefined && !current.end;
}

/** The history outlives its tasks, so deleting an owner's tasks does not reach all of it. */
export async function eraseHistoriesOf(
  store: Store,
  ownerId: string,
  admits: (conversationId: string) => Admits,
): Promise<void> {
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await listConversations(store, ownerId, { limit: AT_ONCE, cursor });
    const erasing = page.conversations.map((record) =>
      eraseTurns(store, store.conversations.of(record), ({ taskId: id, type }) =>
        admits(record.conversationId)({ id, type }),
      ),
    );
    await Promise.all(erasing);
    cursor = page.nextCursor;
  }
}

import type { OpenQuestion, TaskFilter } from '../../../protocol/tasks.js';
import {
  isRowKey,
  keyOf,
  parseKind,
  rowMatches,
  rowOf,
  shortHash,
  taskOfRow,
  type Row,
  type RowFilter,
} from '../../core/search-row.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { ConversationId } from '../../store/conversations.js';
import { ALL_TASKS, ownerTree, tagTree } from '../../store/search/search-index.js';
import type { Store } from '../../store/store.js';
import { isEnded, rowFilterOf } from './filter.js';
import { withErrorCode } from './indexing.js';
import { scanList, type TaskPage } from '../listing.js';
import { openQuestions } from './questions.js';

/** A page of every owner's tasks ends, short or not, once it has read this many leaves. */
const MAX_LEAVES = 1000;
/** About this many rows of a tree are read in the time of one task of an owner's list. */
const ROWS_PER_LIST_ENTRY = 50;

export interface ListQuery extends TaskFilter {
  limit: number;
  cursor?: string;
}

/** Newest first. A status is the record's, which turns RUNNING a moment after the task starts. */
export async function listTasks(
  store: Store,
  { limit, cursor, ...filter }: ListQuery,
): Promise<TaskPage & { questions: Map<string, OpenQuestion[]> }> {
  const rowFilter = rowFilterOf(filter, await store.catalog.view());
  const questions = new Map<string, OpenQuestion[]>();

  /** The index only suggests. The record decides. */
  async function check(entry: { id: string; life: string }): Promise<TaskRecord | undefined> {
    const found = await store.tasks.find(entry);
    const task = found && !found.deleted ? await withErrorCode(store, found) : undefined;
    if (!task || !hasNames(task, filter) || !rowMatches(rowOf(task), rowFilter)) return undefined;
    if (filter.waitingOn !== 'question') return task;
    const open = await openQuestions(store, task);
    questions.set(task.id, open);
    return open.length > 0 ? task : undefined;
  }

  // Later pages come from where the first did, since the two sources have different cursors.
  if (cursor === undefined ? !isWholeList(filter) : isRowKey(cursor)) {
    const tree = treeFor(filter, rowFilter);
    const recent = await store.search.recent((stored) => withErrorCode(store, store.tasks.decode(stored)));
    if (cursor !== undefined || (recent.complete && !(await isOwnListShorter(store, tree, filter, rowFilter)))) {
      const [from, before] = rowFilter.keys;
      const rest: RowFilter = { ...rowFilter, keys: [from, cursor !== undefined && cursor < before ? cursor : before] };
      return { ...(await searchTree(store, tree, rest, recent.rows, limit, check)), questions };
    }
  }
  return { ...(await scanList(store, { ...filter, limit, cursor }, check)), questions };
}

/** The newest few whose records show no end, newest first. It does not read the conversation's finished tasks. */
export async function unfinishedOfConversation(
  store: Store,
  conversation: ConversationId,
  admits: (task: TaskRecord) => Promise<boolean>,
): Promise<TaskRecord[]> {
  const limit = 10;
  async function check(entry: { id: string; life: string }): Promise<TaskRecord | undefined> {
    const task = await store.tasks.find(entry);
    return task && !task.deleted && !task.end && hasNames(task, conversation) && (await admits(task))
      ? task
      : undefined;
  }

  const recent = await store.search.recent((stored) => withErrorCode(store, store.tasks.decode(stored)));
  if (!recent.complete) return (await scanList(store, { ...conversation, limit }, check)).tasks;
  const filter = rowFilterOf(conversation, await store.catalog.view());
  const unfinished: RowFilter = { ...filter, kind: (kind) => !isEnded(parseKind(kind)) };
  const tree = ownerTree(shortHash(conversation.ownerId));
  return (await searchTree(store, tree, unfinished, recent.rows, limit, check)).tasks;
}

/** Rows hold short hashes, which two names may share. */
function hasNames(task: TaskRecord, { ownerId, taskType, conversationId, tag }: TaskFilter): boolean {
  return (
    (ownerId === undefined || task.ownerId === ownerId) &&
    (taskType === undefined || task.type === taskType) &&
    (conversationId === undefined || task.conversationId === conversationId) &&
    (tag === undefined || task.tags?.includes(tag) === true)
  );
}

/** True if a list that is written at creation holds just what is asked for, or one conversation. */
function isWholeList({ ownerId, ...rest }: TaskFilter): boolean {
  if (ownerId !== undefined && rest.conversationId !== undefined) return true;
  return Object.values(rest).every((value) => value === undefined);
}

function treeFor({ status, errorCode, waitingOn }: TaskFilter, { owner, tag }: RowFilter): string {
  if (tag !== undefined) return tagTree(tag);
  const leavesOutCompleted = (errorCode ?? waitingOn) !== undefined || (status ?? 'COMPLETED') !== 'COMPLETED';
  return owner !== undefined && leavesOutCompleted ? ownerTree(owner) : ALL_TASKS;
}

/** So an end user's filter never costs more than reading their own list, whatever others have stored. */
async function isOwnListShorter(
  store: Store,
  tree: string,
  { ownerId }: TaskFilter,
  filter: RowFilter,
): Promise<boolean> {
  if (filter.owner === undefined || tree === ownerTree(filter.owner)) return false;
  const [own, kinds] = await Promise.all([
    store.broker.count(store.index.place.name, store.index.listOf(ownerId)),
    store.search.trees.tally(tree, filter),
  ]);
  return own * ROWS_PER_LIST_ENTRY < Object.values(kinds).reduce((sum, [tasks]) => sum + tasks, 0);
}

async function searchTree(
  store: Store,
  tree: string,
  filter: RowFilter,
  recentRows: Row[],
  limit: number,
  check: (entry: { id: string; life: string }) => Promise<TaskRecord | undefined>,
): Promise<TaskPage> {
  const newestFirst = (a: Row, b: Row): number => (a.key < b.key ? 1 : -1);
  const recent = recentRows.filter((row) => rowMatches(row, filter)).sort(newestFirst);
  const isRecent = new Set(recent.map(({ key }) => key));
  const queued: Row[] = [];
  const tasks: TaskRecord[] = [];
  /** One more than a page is looked for, to tell whether there is another page. */
  const examine = async (): Promise<void> => {
    while (queued.length > 0 && tasks.length <= limit) {
      const found = await Promise.all(queued.splice(0, limit + 1 - tasks.length).map((row) => check(taskOfRow(row))));
      tasks.push(...found.filter((task) => task !== undefined));
    }
  };

  let leaves = 0;
  let stoppedAt: string | undefined;
  for await (const { rows, reached } of store.search.trees.backwards(tree, filter)) {
    const older = recent.findIndex(({ key }) => key < reached);
    const newer = recent.splice(0, older < 0 ? recent.length : older);
    queued.push(...[...newer, ...rows.filter(({ key }) => !isRecent.has(key))].sort(newestFirst));
    if (tasks.length + queued.length > limit) await examine();
    if (tasks.length > limit) break;
    // Such a cursor names a task that need not match, so an end user never gets one.
    if (filter.owner === undefined && ++leaves >= MAX_LEAVES) stoppedAt = reached;
    if (stoppedAt !== undefined) break;
  }
  if (stoppedAt === undefined) queued.push(...recent);
  await examine();
  const last = tasks.length > limit ? tasks[limit - 1] : undefined;
  return { tasks: tasks.slice(0, limit), nextCursor: last ? keyOf(last) : (stoppedAt ?? null) };
}

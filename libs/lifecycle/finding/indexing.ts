import type { Suspension } from '../../core/hand-off.js';
import { errorCodeOf, taskOfRow } from '../../core/search-row.js';
import type { TaskRecord } from '../../core/task-record.js';
import { MissingBlobError } from '../../store/blobs.js';
import { MissingStreamError, type Stored } from '../../store/broker.js';
import { inLanes } from '../../store/few-at-once.js';
import type { Store } from '../../store/store.js';
import { describeTask } from '../description.js';
import { noteQuestions } from './questions.js';

const TASKS_AT_ONCE = 32;

/** A failure with a long message that was stored under format 1 has its code only in the log. */
export async function withErrorCode(store: Store, task: TaskRecord): Promise<TaskRecord> {
  if (task.status !== 'FAILED' || !task.end || errorCodeOf(task) !== undefined) return task;
  const described = await describeTask(store, task).catch(ifPurged);
  const errorCode = described?.terminal && JSON.parse(described.terminal.payload).code;
  return { ...task, end: { ...task.end, errorCode } };
}

function ifPurged(error: unknown): undefined {
  if (error instanceof MissingBlobError || error instanceof MissingStreamError) return undefined;
  throw error;
}

export async function indexRecords(store: Store, page: readonly Stored[]): Promise<void> {
  const tasks = page.map((stored) => store.tasks.decode(stored)).filter((task) => !task.deleted);
  await store.search.put(await Promise.all(tasks.map((task) => withErrorCode(store, task))));
}

/** Notes questions on their tasks' records, from where they reach the index like any other change. */
export async function indexSuspensions(store: Store, page: readonly Stored[]): Promise<void> {
  const byTask = new Map<string, Suspension[]>();
  for (const suspension of page.map((stored) => store.suspensions.decode(stored))) {
    const { life } = suspension.task;
    if (suspension.question) byTask.set(life, [...(byTask.get(life) ?? []), suspension]);
  }
  await inLanes(byTask.values(), TASKS_AT_ONCE, (changed) => noteQuestions(store, changed).catch(ifPurged));
}

/** Removes a node that a dead writer left, or rows that a slow one wrote after their tasks had gone. */
export async function pruneSearchNode(store: Store, stored: Stored): Promise<void> {
  const { trees } = store.search;
  const key = trees.nodes.keyOf(stored);
  if (key.startsWith('position.')) return;
  const saved = trees.nodes.decode(stored);
  if (!(await trees.removeIfUnused(key, saved)) || !('rows' in saved.node)) return;
  const { rows } = saved.node;
  const tasks = await Promise.all(rows.map((row) => store.tasks.find(taskOfRow(row))));
  const gone = rows.filter((_row, index) => !tasks[index] || tasks[index].deleted).map(({ key }) => ({ key }));
  if (gone.length > 0) await trees.change(saved.tree, gone);
}

import { isTaskDefinition, type TaskDefinition } from '../../libs/durable/api/task-definition.js';
import { usageError } from '../command-error.js';
import { loadModule } from './user-module.js';

/** Every task that a module exports: by name, as its default, or inside an exported array or object. */
export async function loadTasks(path: string): Promise<TaskDefinition[]> {
  const exported = Object.values(await loadModule(path)).flatMap((value): unknown[] =>
    typeof value === 'object' && value !== null && !isTaskDefinition(value) ? Object.values(value) : [value],
  );
  const tasks = [...new Set(exported.filter(isTaskDefinition))];
  if (tasks.length === 0) throw usageError(`${path} exports no task; export what defineTask returns.`);
  return tasks;
}

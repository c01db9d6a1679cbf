import type { TaskRecord } from './task-record.js';
import type { TaskType } from './task-type.js';

/** Owns the tasks that a `cron` declared in code starts. */
export const CRON_OWNER = 'taskreel:cron';

interface Starter {
  readonly operator?: boolean;
}

/** Whether a caller of the API may start a type, by its `access`. To a caller who may not, the type does not exist. */
export function mayStart(caller: Starter, { access = 'users' }: Pick<TaskType, 'access'>): boolean {
  return access === 'users' || (access === 'operators' && caller.operator === true);
}

/** A retry starts a task too. An operator may also repeat what a `cron` started, since the code chose its input. */
export function mayRetry(caller: Starter, type: Pick<TaskType, 'access'>, old: TaskRecord): boolean {
  return mayStart(caller, type) || (caller.operator === true && old.ownerId === CRON_OWNER && !old.parent);
}

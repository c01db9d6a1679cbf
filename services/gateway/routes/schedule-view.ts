import {
  CRON_OWNER,
  KEPT_RUNS,
  taskIdOfRun,
  ticksAfter,
  type ScheduleRecord,
  type TaskRecord,
  type TaskType,
} from '../../../libs/core/index.js';
import { listTasks } from '../../../libs/lifecycle/index.js';
import type { Store } from '../../../libs/store/index.js';
import type { Schedule, ScheduleRun } from '../../../protocol/schedules.js';
import { isoTime } from '../iso-time.js';

const NEXT_RUNS = 3;

const timesOf = (ticks: number[]): string[] => ticks.map((tick) => isoTime(tick));

/** The status of a run costs a read, so only the newest `withStatus` have one. */
export async function viewOf(store: Store, schedule: ScheduleRecord, withStatus = KEPT_RUNS): Promise<Schedule> {
  const { id: scheduleId, ownerId, timing, overlap, paused, nextAt } = schedule;
  const { type: taskType, input, metadata, conversationId, tags, priority } = schedule.task;
  const lastRuns = schedule.runs.map(async (run, index): Promise<ScheduleRun> => {
    const taskId = run.skipped ? undefined : taskIdOfRun(schedule, run);
    const task = taskId && index < withStatus ? await store.tasks.get(taskId) : undefined;
    const { manual, skipped } = run;
    return { scheduledAt: isoTime(run.scheduledAt), manual, taskId, status: task?.status, skipped };
  });
  return {
    scheduleId,
    ownerId,
    source: 'api',
    cron: timing.expression,
    timeZone: timing.timeZone,
    taskType,
    input,
    metadata,
    conversationId,
    tags,
    priority,
    overlap,
    paused,
    createdAt: isoTime(schedule.createdAt),
    updatedAt: isoTime(schedule.updatedAt),
    nextRuns: nextAt === undefined ? [] : timesOf([nextAt, ...ticksAfter(timing, nextAt, NEXT_RUNS - 1)]),
    lastRuns: await Promise.all(lastRuns),
  };
}

/** A task type's own `cron`, if it has one. Its runs are the tasks that are still stored. */
export async function viewOfDeclared(store: Store, type: TaskType): Promise<Schedule | undefined> {
  const { cron, type: taskType, concurrency } = type;
  if (!cron) return undefined;
  const { tasks } = await listTasks(store, { ownerId: CRON_OWNER, taskType, limit: KEPT_RUNS });
  return {
    scheduleId: taskType,
    ownerId: CRON_OWNER,
    source: 'code',
    cron: cron.expression,
    timeZone: cron.timeZone ?? 'UTC',
    taskType,
    input: cron.input ?? {},
    overlap: concurrency?.onConflict === 'reject' ? 'skip' : 'allow',
    paused: false,
    nextRuns: timesOf(ticksAfter(cron, Date.now(), NEXT_RUNS)),
    lastRuns: tasks.flatMap(runOfDeclared),
  };
}

/** The tick is the end of the idempotency key. A retry or a child has none. */
function runOfDeclared({ id: taskId, status, clientRequestId }: TaskRecord): ScheduleRun[] {
  const scheduledAt = /^cron_\w{32}_(\d{4}-[\d-]{5}T[\d:.]{12}Z)$/.exec(clientRequestId)?.[1];
  return scheduledAt ? [{ scheduledAt, taskId, status }] : [];
}

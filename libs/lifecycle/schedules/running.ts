import { mayStart } from '../../core/access.js';
import { RefusalError } from '../../core/errors.js';
import { JsonSchemaCheck } from '../../core/json-schema-check.js';
import {
  manualRun,
  scheduleKey,
  taskIdOfRun,
  withOutcome,
  withTick,
  type Run,
  type ScheduleRecord,
} from '../../core/schedules/schedule.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { Store } from '../../store/store.js';
import { ConflictError } from '../concurrency.js';
import { createTask, taskTypeFor } from '../creation.js';

/** How long a gateway is given to start the run that it claimed, before an orchestrator does. */
const GATEWAY_PATIENCE_MS = 5000;
const OVERLAP = "The schedule's last task has not ended.";

const schemas = new JsonSchemaCheck();

/**
 * Takes a schedule one write further. Each write is delivered to an orchestrator, which passes its `revision`. A timer
 * passes none. Either may come twice or late.
 */
export async function advanceSchedule(store: Store, key: string, now: number, revision?: number): Promise<void> {
  const schedule = await store.schedules.read(key);
  if (!schedule || (revision !== undefined && revision !== schedule.revision)) return;
  const { starting, nextAt } = schedule;
  if (starting) {
    const takeOverAt = starting.manual ? starting.scheduledAt + GATEWAY_PATIENCE_MS : 0;
    if (takeOverAt > now) await lookAgain(store, schedule, takeOverAt);
    else if (starting.manual || revision !== undefined) await finishRun(store, schedule, starting);
    return;
  }
  if (nextAt === undefined) return;
  if (nextAt > now) return lookAgain(store, schedule, nextAt);
  const skipped = (await taskInTheWay(store, schedule)) && OVERLAP;
  await store.schedules.write(key, withTick(schedule, nextAt, now, skipped), schedule.revision);
}

/** Starts the schedule's task now. Idempotent for a `clientRequestId`. Undefined if the schedule is gone. */
export async function runSchedule(
  store: Store,
  known: ScheduleRecord,
  clientRequestId: string,
): Promise<{ task: TaskRecord; created: boolean } | undefined> {
  const key = scheduleKey(known);
  const run = manualRun(known, clientRequestId, Date.now());
  for (;;) {
    const schedule = await store.schedules.read(key);
    if (schedule?.life !== known.life) return undefined;
    const repeated = await store.tasks.get(taskIdOfRun(schedule, run));
    if (repeated) return { task: repeated, created: false };
    if (schedule.starting) {
      await finishRun(store, schedule, schedule.starting);
      continue;
    }
    const inTheWay = await taskInTheWay(store, schedule);
    if (inTheWay) throw new ConflictError(inTheWay, OVERLAP);
    const claimed = await store.schedules.write(key, { ...schedule, starting: run }, schedule.revision);
    if (!claimed) continue;
    const outcome = await finishRun(store, claimed, run);
    if (outcome instanceof RefusalError) throw outcome;
    return { task: outcome, created: true };
  }
}

/** Creates the task of a claimed run, and records how that went. Idempotent. */
export async function finishRun(store: Store, schedule: ScheduleRecord, run: Run): Promise<TaskRecord | RefusalError> {
  const outcome = await startTask(store, schedule, run).catch(async (error: unknown) => {
    if (!(error instanceof RefusalError)) throw error;
    // An earlier try may have created it, before the schedule or its type changed.
    return (await store.tasks.get(taskIdOfRun(schedule, run))) ?? error;
  });
  const settled = { ...run, skipped: outcome instanceof RefusalError ? outcome.message.slice(0, 300) : undefined };
  const settle = (current: ScheduleRecord): ScheduleRecord | undefined => withOutcome(current, settled);
  await store.schedules.update(scheduleKey(schedule), settle, schedule);
  return outcome;
}

/** A deploy since the schedule was put may have changed who may start the type, or what input it takes. */
async function startTask(store: Store, schedule: ScheduleRecord, run: Run): Promise<TaskRecord> {
  const { ownerId, id: scheduleId, task, byOperator: operator } = schedule;
  const type = await taskTypeFor(store, task.type, (current) => mayStart({ operator }, current));
  const [fault] = schemas.faults(type.inputSchema, task.input, 'input');
  if (fault) throw new RefusalError('INVALID_INPUT', `${fault.path}: ${fault.message}`);
  const { maxUnfinished, maxStorageBytes } = await store.schedules.limits();
  await store.storage.assertRoom(maxStorageBytes).catch(() => {
    throw new RefusalError('NO_ROOM', 'Storage is nearly full.');
  });
  const metadata = { ...task.metadata, scheduleId, scheduledAt: new Date(run.scheduledAt).toISOString() };
  const request = { ...task, ownerId, clientRequestId: run.requestId, type, metadata, maxUnfinished };
  return (await createTask(store, request)).task;
}

async function taskInTheWay(store: Store, { overlap, lastTaskId }: ScheduleRecord): Promise<TaskRecord | undefined> {
  const last = overlap === 'skip' && lastTaskId ? await store.tasks.get(lastTaskId) : undefined;
  // A caller who has seen the last event may be ahead of the record.
  return last && !last.end && (await store.log.phase(last)).phase !== 'ended' ? last : undefined;
}

async function lookAgain(store: Store, schedule: ScheduleRecord, dueAt: number): Promise<void> {
  const { timerId } = schedule;
  await store.work.arm({ kind: 'schedule', key: scheduleKey(schedule), timerId, dueAt });
  // Whoever changed or deleted the schedule meanwhile may have removed its timers before this one was set.
  if ((await store.schedules.get(schedule))?.timerId !== timerId) await store.work.disarm(timerId);
}

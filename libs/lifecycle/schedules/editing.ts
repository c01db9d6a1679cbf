import { RefusalError } from '../../core/errors.js';
import { randomId } from '../../core/ids.js';
import { scheduleKey, timersFor, type ScheduleName, type ScheduleRecord } from '../../core/schedules/schedule.js';
import { BrokerUnavailableError } from '../../store/broker.js';
import { backOff } from '../../store/retrying.js';
import type { Store } from '../../store/store.js';
import { finishRun } from './running.js';

const MAX_TRIES = 30;
const ERASED_AT_ONCE = 20;

export interface ScheduleRequest
  extends ScheduleName, Pick<ScheduleRecord, 'timing' | 'task' | 'overlap' | 'byOperator'> {
  paused?: boolean;
}

/** Creates or replaces a schedule. `cap` is how many one owner may have. */
export async function putSchedule(
  store: Store,
  request: ScheduleRequest,
  cap: number,
): Promise<{ schedule: ScheduleRecord; created: boolean }> {
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const old = await store.schedules.get(request);
    const replaced = old && (await change(store, old, { ...request, paused: request.paused ?? old.paused }));
    if (replaced) return { schedule: replaced, created: false };
    const schedule = old ? undefined : await create(store, request, cap);
    if (schedule) return { schedule, created: true };
    await backOff(tries);
  }
  throw new BrokerUnavailableError("Too many of the owner's schedules are being changed at once.");
}

async function create(store: Store, request: ScheduleRequest, cap: number): Promise<ScheduleRecord | undefined> {
  const now = Date.now();
  const fields = { ...request, paused: request.paused ?? false, life: randomId(), createdAt: now, updatedAt: now };
  const created = await store.schedules.createWithin(
    { ...fields, ...timersFor(undefined, fields, now), runs: [] },
    cap,
  );
  if (created !== 'full') return created;
  throw new RefusalError('TOO_MANY_SCHEDULES', `The limit of ${cap} schedules for one owner is reached.`);
}

/** Undefined if the schedule has changed since it was read. */
async function change(
  store: Store,
  old: ScheduleRecord,
  fields: Partial<ScheduleRecord>,
): Promise<ScheduleRecord | undefined> {
  const next = { ...old, ...fields, updatedAt: Date.now() };
  const timers = timersFor(old, next, next.updatedAt);
  const written = await store.schedules.write(scheduleKey(old), { ...next, ...timers }, old.revision);
  if (written && written.timerId !== old.timerId) await store.work.disarm(old.timerId);
  return written;
}

/** Resolves with the schedule that stands, if any. */
export async function setSchedulePaused(
  store: Store,
  name: ScheduleName,
  paused: boolean,
): Promise<ScheduleRecord | undefined> {
  for (;;) {
    const schedule = await store.schedules.get(name);
    if (!schedule || schedule.paused === paused) return schedule;
    const written = await change(store, schedule, { paused });
    if (written) return written;
  }
}

/** A run that is claimed gets its task first, so that whoever lists the owner's tasks afterwards finds them all. */
export async function deleteSchedule(store: Store, name: ScheduleName): Promise<void> {
  for (let schedule; (schedule = await store.schedules.get(name));) {
    if (schedule.starting) await finishRun(store, schedule, schedule.starting);
    else {
      await store.schedules.remove(schedule);
      // The removal does nothing if the schedule was rewritten since the read, and then its timers are still needed.
      if ((await store.schedules.get(name))?.timerId !== schedule.timerId) await store.work.disarm(schedule.timerId);
    }
  }
}

export async function eraseSchedulesOf(
  store: Store,
  ownerId: string,
  admits: (schedule: ScheduleRecord) => Promise<boolean>,
): Promise<void> {
  for (let from: number | undefined = 1; from !== undefined;) {
    const page = await store.schedules.list(ownerId, from, ERASED_AT_ONCE);
    await Promise.all(
      page.records.map(async (schedule) => (await admits(schedule)) && deleteSchedule(store, schedule)),
    );
    from = page.next;
  }
}

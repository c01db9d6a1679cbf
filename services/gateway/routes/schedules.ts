import type { FastifyInstance, FastifyRequest } from 'fastify';
import {
  CRON_OWNER,
  cronFault,
  formatBytes,
  hashOf,
  isTimeZone,
  shortestGapMs,
  type ScheduledTask,
  type ScheduleName,
  type ScheduleRecord,
  type TaskType,
} from '../../../libs/core/index.js';
import {
  deleteSchedule,
  putSchedule,
  runSchedule,
  setSchedulePaused,
  taskTypeFor,
} from '../../../libs/lifecycle/index.js';
import { positionOf } from '../../../libs/store/index.js';
import {
  listSchedulesQuery,
  putScheduleRequest,
  runScheduleRequest,
  schedulePath,
  scheduleQuery,
  type DeleteScheduleResponse,
  type ListSchedulesResponse,
  type Schedule,
} from '../../../protocol/schedules.js';
import type { CreateTaskResponse } from '../../../protocol/tasks.js';
import { callerOf, mayStart, requireOperator, type Access } from '../auth/index.js';
import { HttpError, parseRequest, validationError } from '../http-error.js';
import type { RouteContext } from '../route-context.js';
import { answer, nameTaskInTheWay } from './creation.js';
import { viewOf, viewOfDeclared } from './schedule-view.js';

const MAX_TASK_BYTES = 32 * 1024;
/** Node takes these as zones, but not always as their writer means: BST is Bangladesh, and EST has no summer time. */
const ABBREVIATION = /^(?!UTC|GMT|CET|EET|WET)[A-Z]{3}$/i;

const notFound = (): HttpError => new HttpError('SCHEDULE_NOT_FOUND', 'Schedule not found.');

/** The ownership policy is asked about a schedule as about a task that it would start. */
export function mayAccessSchedule(
  access: Access,
  request: FastifyRequest,
  { ownerId, id, task }: ScheduleName & { task: Pick<ScheduledTask, 'type' | 'conversationId'> },
): Promise<boolean> {
  const { type, conversationId } = task;
  return access.mayAccess(request, { id: `schedule_${hashOf(ownerId, id)}`, type, ownerId, conversationId });
}

export function registerScheduleRoutes(api: FastifyInstance, context: RouteContext): void {
  const { store, access, settings } = context;
  const { maxUnfinishedTasks, maxStorageBytes } = settings;
  const shareLimits = (): Promise<void> =>
    store.schedules.setLimits({ maxUnfinished: maxUnfinishedTasks || undefined, maxStorageBytes });
  // If the broker is away just now, the next put does it.
  api.addHook('onReady', () => shareLimits().catch(() => undefined));

  async function find(request: FastifyRequest): Promise<ScheduleRecord | undefined> {
    const name = nameIn(request);
    if (name.ownerId === CRON_OWNER) {
      throw new HttpError(
        'INVALID_REQUEST',
        'A cron in code is changed by a deploy. To hold its tasks, pause the type.',
      );
    }
    const schedule = await store.schedules.get(name);
    return schedule && (await mayAccessSchedule(access, request, schedule)) ? schedule : undefined;
  }

  async function load(request: FastifyRequest): Promise<ScheduleRecord> {
    const schedule = await find(request);
    if (!schedule) throw notFound();
    return schedule;
  }

  async function declared(request: FastifyRequest, type: TaskType | undefined): Promise<Schedule | undefined> {
    if (!type?.cron) return undefined;
    const shown = await mayAccessSchedule(access, request, { ownerId: CRON_OWNER, id: type.type, task: type });
    return shown ? viewOfDeclared(store, type) : undefined;
  }

  /** The checks of a creation. */
  async function admitTask(request: FastifyRequest, { type: taskType, input, metadata }: ScheduledTask): Promise<void> {
    await access.assertMayCreate(request, { taskType, input, metadata });
    const type = await taskTypeFor(store, taskType, (current) => mayStart(callerOf(request), current));
    context.schemas.assert(type.inputSchema, input, 'input');
    await shareLimits();
  }

  api.get('/schedules', async (request): Promise<ListSchedulesResponse> => {
    const caller = callerOf(request);
    const { limit, cursor, ...query } = parseRequest(listSchedulesQuery, request.query);
    const ownerId = query.ownerId ?? (caller.operator === true ? undefined : caller.ownerId);
    if (ownerId !== caller.ownerId) requireOperator(request);
    const { records, next } = await store.schedules.list(ownerId, positionOf(cursor), limit);
    const views = records.map(async (schedule) =>
      (await mayAccessSchedule(access, request, schedule)) ? viewOf(store, schedule, 1) : undefined,
    );
    if (cursor === undefined && (ownerId ?? CRON_OWNER) === CRON_OWNER) {
      const catalog = await store.catalog.view();
      views.push(...[...catalog.types.keys()].map((type) => declared(request, catalog.current(type))));
    }
    const schedules = (await Promise.all(views)).filter((view) => view !== undefined);
    schedules.sort(
      (a, b) => a.ownerId.localeCompare(b.ownerId, 'en') || a.scheduleId.localeCompare(b.scheduleId, 'en'),
    );
    return { schedules, nextCursor: next?.toString() ?? null };
  });

  api.get('/schedules/:scheduleId', async (request): Promise<Schedule> => {
    const { ownerId, id } = nameIn(request);
    if (ownerId !== CRON_OWNER) return viewOf(store, await load(request));
    const view = await declared(request, await store.catalog.current(id));
    if (!view) throw notFound();
    return view;
  });

  api.put('/schedules/:scheduleId', async (request, reply): Promise<Schedule> => {
    const { ownerId, operator } = callerOf(request);
    const name = nameIn(request);
    if (name.ownerId !== ownerId) throw new HttpError('FORBIDDEN', 'Only its owner can put a schedule.');
    const fields = parseRequest(putScheduleRequest, request.body);
    const timing = { expression: fields.cron.trim(), timeZone: fields.timeZone?.trim() ?? 'UTC' };
    assertTiming(timing, operator === true ? 0 : settings.minScheduleIntervalMs);
    const task: ScheduledTask = {
      type: fields.taskType,
      input: fields.input ?? {},
      metadata: fields.metadata ?? undefined,
      conversationId: fields.conversationId ?? undefined,
      tags: fields.tags ?? undefined,
      priority: fields.priority ?? undefined,
    };
    assertSmall(task, Math.min(MAX_TASK_BYTES, store.broker.maxPayloadBytes / 4));
    await admitTask(request, task);
    const old = await store.schedules.get(name);
    if (!old) await store.storage.assertRoom(maxStorageBytes);
    else if (!(await mayAccessSchedule(access, request, old))) {
      throw new HttpError('TASK_OWNERSHIP_ERROR', 'You may not replace this schedule.');
    }
    const rules = { overlap: fields.overlap ?? 'skip', paused: fields.paused ?? undefined, byOperator: operator };
    const { schedule, created } = await putSchedule(store, { ...name, timing, task, ...rules }, settings.maxSchedules);
    reply.code(created ? 201 : 200);
    return viewOf(store, schedule);
  });

  for (const paused of [true, false]) {
    api.post(`/schedules/:scheduleId/${paused ? 'pause' : 'resume'}`, async (request): Promise<Schedule> => {
      const known = await load(request);
      if (!paused) await admitTask(request, known.task);
      const schedule = await setSchedulePaused(store, known, paused);
      if (!schedule) throw notFound();
      return viewOf(store, schedule);
    });
  }

  api.post('/schedules/:scheduleId/run', async (request, reply): Promise<CreateTaskResponse> => {
    const schedule = await load(request);
    const { clientRequestId } = parseRequest(runScheduleRequest, request.body);
    await admitTask(request, schedule.task);
    const started = await runSchedule(store, schedule, clientRequestId).catch((error: unknown) =>
      nameTaskInTheWay(context, request, error),
    );
    if (!started) throw notFound();
    return answer(context, reply, started);
  });

  api.delete('/schedules/:scheduleId', async (request): Promise<DeleteScheduleResponse> => {
    const schedule = await find(request);
    if (schedule) await deleteSchedule(store, schedule);
    return { deleted: schedule !== undefined };
  });
}

function nameIn(request: FastifyRequest): ScheduleName {
  const caller = callerOf(request);
  const { ownerId = caller.ownerId } = parseRequest(scheduleQuery, request.query);
  if (ownerId !== caller.ownerId) requireOperator(request);
  return { ownerId, id: parseRequest(schedulePath, request.params).scheduleId };
}

function assertTiming(timing: ScheduleRecord['timing'], minIntervalMs: number): void {
  const { expression, timeZone } = timing;
  if (!isTimeZone(timeZone) || ABBREVIATION.test(timeZone)) {
    const message = `must be an IANA time zone such as "Europe/Paris", not ${JSON.stringify(timeZone)}`;
    throw validationError([{ path: 'timeZone', message }]);
  }
  const tooOften = (): string | undefined =>
    minIntervalMs > 1000 && shortestGapMs(timing, Date.now()) < minIntervalMs
      ? `has ticks less than ${minIntervalMs / 1000} seconds apart, which is the gateway's --min-schedule-interval.`
      : undefined;
  const fault = cronFault(timing) ?? tooOften();
  if (fault) throw validationError([{ path: 'cron', message: `${JSON.stringify(expression)} ${fault}` }]);
}

/** The record is written again at every tick. */
function assertSmall({ input, metadata }: ScheduledTask, maxBytes: number): void {
  const bytes = Buffer.byteLength(JSON.stringify([input, metadata]));
  if (bytes <= maxBytes) return;
  const sizes = `${formatBytes(bytes)}; the limit is ${formatBytes(maxBytes)}`;
  throw new HttpError('PAYLOAD_TOO_LARGE', `The schedule's input and metadata are ${sizes}. Pass a reference instead.`);
}

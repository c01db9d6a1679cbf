import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import { describeTask, failureOf, listTasks, payloadOf } from '../../../libs/lifecycle/index.js';
import { listTasksQuery, type ListTasksResponse, type TaskDetail } from '../../../protocol/tasks.js';
import { callerOf, requireOperator, type Access } from '../auth/index.js';
import { parseRequest, validationError } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext, TaskRoute } from '../route-context.js';
import { attachmentOf, errorDetailOf, outcomeOf, summaryOf } from '../task-view.js';

export function registerReadingRoutes(api: FastifyInstance, context: RouteContext): void {
  const { store, access } = context;

  api.get<TaskRoute>('/tasks/:taskId', { config: { taskToken: true } }, async (request): Promise<TaskDetail> => {
    const task = await access.loadTask(request, request.params.taskId);
    return detailOf(context, request, task);
  });

  api.get('/tasks', async (request): Promise<ListTasksResponse> => {
    const caller = callerOf(request);
    const fields = withoutBlanks(request.query);
    refuseMisspelt(fields);
    const query = parseRequest(listTasksQuery, fields);
    const ownerId = query.ownerId ?? (caller.operator === true ? undefined : caller.ownerId);
    if (ownerId !== caller.ownerId) requireOperator(request);
    const { tasks, nextCursor, questions } = await listTasks(store, { ...query, ownerId });
    const shown = await accessible(access, request, tasks);
    return { tasks: shown.map((task) => ({ ...summaryOf(task), questions: questions.get(task.id) })), nextCursor };
  });
}

/** A task as this caller may see it. */
export async function detailOf(
  { store }: RouteContext,
  request: FastifyRequest,
  task: TaskRecord,
): Promise<TaskDetail> {
  const forOperator = callerOf(request).operator === true;
  const [state, { metadata }] = await Promise.all([describeTask(store, task, { forOperator }), payloadOf(store, task)]);
  const failure = forOperator && state.status === 'FAILED' ? await failureOf(store, task) : undefined;
  return {
    ...summaryOf(task),
    status: state.status,
    startedAt: isoTime(state.startedAt),
    updatedAt: isoTime(state.updatedAt),
    endedAt: isoTime(state.endedAt),
    metadata,
    attachments: task.attachments?.map(attachmentOf) ?? [],
    progress: state.progress,
    usage: state.usage,
    generation: state.generation,
    // With a callback's id, the owner could give the answer that the task expects from someone else.
    waitingOn: state.waitingOn.map((wait) =>
      wait.kind === 'callback' && !forOperator ? { ...wait, callbackId: undefined } : wait,
    ),
    cursor: state.cursor,
    ...(state.terminal && outcomeOf(state.terminal)),
    errorDetail: failure && errorDetailOf(failure),
  };
}

/** A host's ownership policy may be narrower than ownership, for operators too. */
export async function accessible(access: Access, request: FastifyRequest, tasks: TaskRecord[]): Promise<TaskRecord[]> {
  const allowed = await Promise.all(tasks.map((task) => access.mayAccess(request, task)));
  return tasks.filter((_task, index) => allowed[index]);
}

/** A filter form sends the boxes that were left empty. */
function withoutBlanks(query: unknown): object {
  return Object.fromEntries(Object.entries(query ?? {}).filter(([, value]) => value !== ''));
}

const simplified = (name: string): string => name.toLowerCase().replace(/[^a-z]|^task|(s|id)\W*$/g, '');
const FIELDS = new Map(Object.keys(listTasksQuery.shape).map((name) => [simplified(name), name]));

/** Ignoring `error_code` or `tags` would list every task. Names like no filter, such as a cache buster's, are let by. */
function refuseMisspelt(fields: object): void {
  for (const path of Object.keys(fields)) {
    const meant = FIELDS.get(simplified(path)) ?? path;
    if (meant !== path) throw validationError([{ path, message: `is not a known field. Did you mean ${meant}?` }]);
  }
}

import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { mediaTypeOf, taskIdFor, type TaskRecord } from '../../../libs/core/index.js';
import { taskFields } from '../../../libs/process/index.js';
import {
  ConflictError,
  createTask,
  describeTask,
  payloadOf,
  retryTask,
  taskTypeFor,
  Upload,
} from '../../../libs/lifecycle/index.js';
import { pathsOf } from '../../../libs/process/index.js';
import { createTaskRequest, retryTaskRequest, type CreateTaskResponse } from '../../../protocol/tasks.js';
import { callerOf, mayStart } from '../auth/index.js';
import { isUpload } from '../bodies/parsers.js';
import { withWireNames } from '../bodies/snake-case.js';
import { HttpError, parseRequest, toHttpError } from '../http-error.js';
import { traceparentOf } from '../request-trace.js';
import type { RouteContext, TaskRoute } from '../route-context.js';
import { attachmentOf, outcomeOf } from '../task-view.js';
import { readForm } from '../uploads/form.js';

const PREFER_WAIT = /(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)"?\s*(?:$|[,;])/i;

type Creation = Parameters<typeof createTask>[1];

export function registerCreationRoutes(api: FastifyInstance, context: RouteContext): void {
  const { store, access, streams, settings } = context;

  const naming = (request: FastifyRequest) => (error: unknown) => nameTaskInTheWay(context, request, error);

  async function onError(_request: FastifyRequest, _reply: FastifyReply, error: Error): Promise<void> {
    const { status, code } = toHttpError(error);
    if (status >= 500) context.metrics.count('creation_failures', { code });
  }

  for (const path of pathsOf('createTask', settings.routePaths)) {
    api.post(path, { config: { uploads: true }, onError }, create);
  }

  async function create(request: FastifyRequest, reply: FastifyReply): Promise<CreateTaskResponse> {
    const { body } = request;
    const creation = isUpload(body)
      ? await admitForm(context, request, body)
      : await admit(context, request, withWireNames(body));
    const timeoutMs = Math.min(
      Number(PREFER_WAIT.exec(String(request.headers.prefer))?.[1] ?? 0) * 1000,
      settings.maxWaitMs,
    );
    if (timeoutMs === 0) return answer(context, reply, await createTask(store, creation).catch(naming(request)));

    let wait;
    try {
      wait = streams.waitForEnd(request, taskIdFor(creation.ownerId, creation.clientRequestId), 'end');
    } catch (error) {
      await creation.upload?.discard();
      throw error;
    }
    try {
      creation.awaited = true;
      const { task, created } = await createTask(store, creation).catch(naming(request));
      const response = answer(context, reply, { task, created });
      reply.header('preference-applied', `wait=${timeoutMs / 1000}`);
      const terminal = await wait.ended(task, { timeoutMs, created });
      if (terminal) return { ...response, ...outcomeOf(terminal) };
      // The task is accepted, so a failure to read its status must not become an error.
      const now = await describeTask(store, task).catch(() => undefined);
      return { ...response, status: now?.status ?? task.status, ...(now?.terminal && outcomeOf(now.terminal)) };
    } finally {
      wait.close();
    }
  }

  api.post<TaskRoute>('/tasks/:taskId/retry', async (request, reply): Promise<CreateTaskResponse> => {
    const old = await access.loadTask(request, request.params.taskId);
    const { clientRequestId, fromStep } = parseRequest(retryTaskRequest, request.body);
    await access.assertMayCreate(request, { taskType: old.type, ...(await payloadOf(store, old)) });
    await assertRoom(context, old.ownerId, clientRequestId);
    const { operator } = callerOf(request);
    const retry = { clientRequestId, fromStep: fromStep ?? undefined, operator, ...circumstances(context, request) };
    return answer(context, reply, await retryTask(store, old, retry).catch(naming(request)));
  });
}

/** Throws the error again. A conflict then names the task in the way, if the caller may know that it exists. */
export async function nameTaskInTheWay(
  { access }: RouteContext,
  request: FastifyRequest,
  error: unknown,
): Promise<never> {
  if (!(error instanceof ConflictError) || !(await access.mayAccess(request, error.inTheWay))) throw error;
  const taskId = error.inTheWay.id;
  throw new HttpError('TASK_CONFLICT', `${error.message} The task in the way is ${taskId}.`, { details: { taskId } });
}

/** Everything that can refuse a creation before the store is asked to make it. */
export async function admit(context: RouteContext, request: FastifyRequest, body: unknown): Promise<Creation> {
  const fields = parseRequest(createTaskRequest, body);
  const { clientRequestId, taskType, metadata, startAt } = fields;
  const { ownerId } = callerOf(request);
  const input = fields.input ?? {};
  await context.access.assertMayCreate(request, { taskType, input, metadata });
  const type = await taskTypeFor(context.store, taskType, (current) => mayStart(callerOf(request), current));
  try {
    context.schemas.assert(type.inputSchema, input, 'input');
    await context.store.storage.assertRoom(context.settings.maxStorageBytes);
  } catch (error) {
    if (!(await exists(context, ownerId, clientRequestId))) throw error;
  }
  return {
    ownerId,
    clientRequestId,
    type,
    input,
    metadata: metadata ?? undefined,
    conversationId: fields.conversationId ?? undefined,
    tags: fields.tags ?? undefined,
    startAt: startAt ? Date.parse(startAt) : undefined,
    priority: fields.priority ?? undefined,
    ...circumstances(context, request),
  };
}

async function admitForm(context: RouteContext, request: FastifyRequest, body: Readable): Promise<Creation> {
  const { store, settings, hooks } = context;
  await store.storage.assertRoom(settings.maxStorageBytes);
  const upload = new Upload(store);
  try {
    const creation = await admit(
      context,
      request,
      await readForm(body, request.headers['content-type'] ?? '', upload, settings),
    );
    if (upload.attachments.length === 0) return creation;
    // Without parameters, so that adding a charset does not get a file past a policy that compares types.
    const files = upload.attachments.map((file) => attachmentOf({ ...file, contentType: mediaTypeOf(file) }));
    const allowed = hooks.uploadPolicy ? await hooks.uploadPolicy.allows(callerOf(request), files) : true;
    if (allowed !== true) throw new HttpError('UPLOAD_VALIDATION_ERROR', 'These attachments are not allowed.');
    return { ...creation, upload };
  } catch (error) {
    await upload.discard();
    throw error;
  }
}

/** A repeat is answered even if storage has filled up, or a deploy has changed the schema, since its task was accepted. */
async function exists({ store }: RouteContext, ownerId: string, clientRequestId: string): Promise<boolean> {
  return (await store.tasks.get(taskIdFor(ownerId, clientRequestId))) !== undefined;
}

async function assertRoom(context: RouteContext, ownerId: string, clientRequestId: string): Promise<void> {
  if (await exists(context, ownerId, clientRequestId)) return;
  await context.store.storage.assertRoom(context.settings.maxStorageBytes);
}

function circumstances(
  { settings, store }: RouteContext,
  request: FastifyRequest,
): Pick<Creation, 'maxUnfinished' | 'traceparent'> {
  return {
    maxUnfinished: settings.maxUnfinishedTasks || undefined,
    traceparent: traceparentOf(store, request),
  };
}

export function countCreation(
  { metrics }: RouteContext,
  request: FastifyRequest,
  { task, created }: { task: TaskRecord; created: boolean },
): void {
  metrics.count('tasks_created', { taskType: task.type, outcome: created ? 'created' : 'deduplicated' });
  if (created) request.log.debug(taskFields(task), 'Accepted a task');
}

export function answer(
  context: RouteContext,
  reply: FastifyReply,
  { task, created }: { task: TaskRecord; created: boolean },
): CreateTaskResponse {
  const { id: taskId, status, clientRequestId } = task;
  countCreation(context, reply.request, { task, created });
  reply.code(created ? 201 : 200);
  return { taskId, status, clientRequestId, deduplicated: !created };
}

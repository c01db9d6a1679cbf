import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { TaskRecord } from '../../../libs/core/index.js';
import { answerQuestion, cancelTask, sendSignal } from '../../../libs/lifecycle/index.js';
import { pathsOf } from '../../../libs/process/index.js';
import { chosenName } from '../../../protocol/fields.js';
import {
  actionRequest,
  cancelTaskRequest,
  signalRequest,
  type ActionResponse,
  type CancelTaskResponse,
  type SignalResponse,
} from '../../../protocol/inputs.js';
import { callerOf } from '../auth/index.js';
import { withWireNames } from '../bodies/snake-case.js';
import { parseRequest } from '../http-error.js';
import { tracedInput } from '../request-trace.js';
import type { RouteContext, TaskRoute } from '../route-context.js';

const signalPath = z.object({ name: chosenName });

export function registerInputRoutes(api: FastifyInstance, context: RouteContext): void {
  const { store, access, metrics, settings } = context;

  for (const path of pathsOf('cancelTask', settings.routePaths)) {
    api.post<TaskRoute>(path, async (request, reply): Promise<CancelTaskResponse> => {
      const task = await access.loadTask(request, request.params.taskId);
      reply.code(202);
      return requestCancellation(context, request, task, request.body ?? {});
    });
  }

  for (const path of pathsOf('submitAction', settings.routePaths)) {
    api.post<TaskRoute>(path, async (request, reply): Promise<ActionResponse> => {
      const task = await access.loadTask(request, request.params.taskId);
      const response = await submitAction(context, request, task, withWireNames(request.body));
      reply.code(response.status === 'DEDUPLICATED' ? 200 : 202);
      return response;
    });
  }

  api.post<TaskRoute>('/tasks/:taskId/signals/:name', async (request, reply): Promise<SignalResponse> => {
    const task = await access.loadTask(request, request.params.taskId);
    const { name } = parseRequest(signalPath, request.params);
    const { clientSignalId, payload } = parseRequest(signalRequest, request.body);
    const status = await tracedInput(store, request, 'signal', task, () =>
      sendSignal(store, task, { name, clientSignalId, payload }),
    );
    metrics.count('signals', { outcome: status });
    reply.code(status === 'DEDUPLICATED' ? 200 : 202);
    return { taskId: task.id, name, clientSignalId, status };
  });
}

export async function requestCancellation(
  { store, metrics }: RouteContext,
  request: FastifyRequest,
  task: TaskRecord,
  body: unknown,
): Promise<CancelTaskResponse> {
  const { reason } = parseRequest(cancelTaskRequest, body);
  const cancel = (): Promise<boolean> => cancelTask(store, task, reason || 'cancelled_by_user');
  const status = (await tracedInput(store, request, 'cancel', task, cancel))
    ? 'CANCELLATION_REQUESTED'
    : 'ALREADY_TERMINAL';
  metrics.count('cancellations', { outcome: status });
  return { taskId: task.id, status };
}

export async function submitAction(
  { store, schemas, metrics }: RouteContext,
  request: FastifyRequest,
  task: TaskRecord,
  body: unknown,
): Promise<ActionResponse> {
  const { payload, metadata, ...ids } = parseRequest(actionRequest, body);
  const action = { ...ids, payload: payload ?? undefined, metadata: metadata ?? undefined };
  const status = await tracedInput(store, request, 'answer', task, () =>
    answerQuestion(
      store,
      task,
      action,
      (schema) => schemas.assert(schema, payload ?? {}, 'payload'),
      callerOf(request),
    ),
  );
  metrics.count('actions', { outcome: status });
  return { taskId: task.id, suspendId: ids.suspendId, clientActionId: ids.clientActionId, status };
}

import type { FastifyInstance } from 'fastify';
import { generationOf, newestFirst, operationsOf } from '../../../libs/core/index.js';
import { taskFields } from '../../../libs/process/index.js';
import {
  deleteTask,
  eraseHistoriesOf,
  eraseSchedulesOf,
  eraseWebhooksOf,
  listTasks,
  moveTask,
  overview,
  payloadOf,
  RecentLogs,
  setPaused,
} from '../../../libs/lifecycle/index.js';
import {
  listOperationsQuery,
  moveTaskRequest,
  type DeleteTasksResponse,
  type ListOperationsResponse,
  type ListTaskTypesResponse,
  type MoveTaskResponse,
  type OverviewResponse,
  type PauseResponse,
  type TaskTypeInfo,
} from '../../../protocol/operator.js';
import { callerOf, requireOperator } from '../auth/index.js';
import { parseRequest } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext, TaskRoute } from '../route-context.js';
import { operationOf } from '../task-view.js';
import { registerBulkRoutes } from './bulk-actions.js';
import { accessible } from './reading.js';
import { admitsTurnsOf } from './history.js';
import { mayAccessSchedule } from './schedules.js';
import { mayAccessWebhook, registerWebhookRoutes } from './webhooks.js';

const DELETIONS_AT_ONCE = 20;

/** Call it in a scope of its own: every route in that scope needs an operator. */
export function registerOperatorRoutes(api: FastifyInstance, context: RouteContext): void {
  const { store, access } = context;
  api.addHook('onRequest', async (request) => requireOperator(request));
  registerBulkRoutes(api, context);
  registerWebhookRoutes(api, context);

  const recentLogs = new RecentLogs(store);
  api.get<TaskRoute>('/tasks/:taskId/operations', async (request): Promise<ListOperationsResponse> => {
    const task = await access.loadTask(request, request.params.taskId);
    const { offset, limit } = parseRequest(listOperationsQuery, request.query);
    const entries = await recentLogs.entriesOf(task);
    const [all, continued] = [operationsOf(entries), generationOf(entries)];
    return {
      taskId: task.id,
      generation: continued?.generation,
      input: offset === 0 ? (continued ?? (await payloadOf(store, task))).input : undefined,
      operations: all.slice(offset, offset + limit).map(operationOf),
      total: all.length,
      nextOffset: offset + limit < all.length ? offset + limit : null,
    };
  });

  api.post<TaskRoute>('/tasks/:taskId/move', async (request): Promise<MoveTaskResponse> => {
    const task = await access.loadTask(request, request.params.taskId);
    const { version } = parseRequest(moveTaskRequest, request.body);
    await moveTask(store, task, version);
    request.log.info({ ...taskFields(task), version, operator: callerOf(request).ownerId }, 'Moved a task');
    return { taskId: task.id, version };
  });

  api.delete<TaskRoute>('/tasks/:taskId', async (request): Promise<DeleteTasksResponse> => {
    const task = await access.loadTask(request, request.params.taskId);
    await deleteTask(store, task);
    request.log.info({ ...taskFields(task), operator: callerOf(request).ownerId }, 'Deleted a task');
    return { deleted: 1 };
  });

  api.delete<{ Params: { ownerId: string } }>(
    '/owners/:ownerId/tasks',
    async (request): Promise<DeleteTasksResponse> => {
      const { ownerId } = request.params;
      // First, or they would start more tasks.
      await eraseSchedulesOf(store, ownerId, (schedule) => mayAccessSchedule(access, request, schedule));
      await eraseHistoriesOf(store, ownerId, (conversationId) =>
        admitsTurnsOf(access, request, { ownerId, conversationId }),
      );
      let deleted = 0;
      for (let cursor: string | null | undefined; cursor !== null;) {
        const page = await listTasks(store, { ownerId, limit: DELETIONS_AT_ONCE, cursor });
        const tasks = await accessible(access, request, page.tasks);
        await Promise.all(tasks.map((task) => deleteTask(store, task)));
        deleted += tasks.length;
        cursor = page.nextCursor;
      }
      await eraseWebhooksOf(store, ownerId, (webhook) => mayAccessWebhook(access, request, webhook));
      request.log.info({ ownerId, deleted, operator: callerOf(request).ownerId }, "Deleted an owner's tasks");
      return { deleted };
    },
  );

  api.get('/task-types', async (): Promise<ListTaskTypesResponse> => {
    const { types, paused } = await store.catalog.view();
    const described = [...types].map(async ([taskType, versions]): Promise<TaskTypeInfo> => {
      const withBacklog = newestFirst(versions).map(async ({ version, inputSchema, workers }) => {
        return { version, inputSchema, workers, backlog: await store.turns.backlog(taskType, version) };
      });
      return { taskType, pausedAt: isoTime(paused.get(taskType)), versions: await Promise.all(withBacklog) };
    });
    return { taskTypes: (await Promise.all(described)).sort((a, b) => a.taskType.localeCompare(b.taskType, 'en')) };
  });

  for (const paused of [true, false]) {
    const path = `/task-types/:taskType/${paused ? 'pause' : 'resume'}`;
    api.post<{ Params: { taskType: string } }>(path, async (request): Promise<PauseResponse> => {
      const { taskType } = request.params;
      await setPaused(store, taskType, paused);
      request.log.info({ taskType, operator: callerOf(request).ownerId }, paused ? 'Paused a type' : 'Resumed a type');
      return { taskType, paused };
    });
  }

  api.get('/overview', (): Promise<OverviewResponse> => overview(store, Date.now()));
}

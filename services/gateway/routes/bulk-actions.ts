import type { FastifyInstance } from 'fastify';
import { bulkStatusOf, type BulkRecord, type TaskRecord } from '../../../libs/core/index.js';
import { acceptBulkAction, bulkTargets, payloadOf, stopBulkAction } from '../../../libs/lifecycle/index.js';
import type { Unsaved } from '../../../libs/store/index.js';
import {
  bulkActionRequest,
  listBulkOutcomesQuery,
  type BulkAction,
  type ListBulkActionsResponse,
  type ListBulkOutcomesResponse,
} from '../../../protocol/bulk-actions.js';
import { callerOf } from '../auth/index.js';
import { HttpError, parseRequest } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext } from '../route-context.js';

const LISTED = 50;

interface BulkRoute {
  Params: { bulkActionId: string };
}

/** In the operators' scope. */
export function registerBulkRoutes(api: FastifyInstance, { store, access, settings }: RouteContext): void {
  async function load({ bulkActionId }: BulkRoute['Params']): Promise<BulkRecord> {
    const bulk = await store.bulk.get(bulkActionId);
    if (!bulk) throw new HttpError('BULK_ACTION_NOT_FOUND', 'Bulk action not found.');
    return bulk;
  }

  api.post('/bulk-actions', async (request, reply): Promise<BulkAction> => {
    const fields = parseRequest(bulkActionRequest, request.body);
    if (fields.action === 'retry' && !fields.dryRun) await store.storage.assertRoom(settings.maxStorageBytes);
    const mayRetry = async (task: TaskRecord): Promise<boolean> =>
      access.mayCreate(request, { taskType: task.type, ...(await payloadOf(store, task)) });
    const { bulk, created } = await acceptBulkAction(store, {
      ...fields,
      operatorId: callerOf(request).ownerId,
      maxUnfinished: settings.maxUnfinishedTasks || undefined,
      mayAccess: (task) => access.mayAccess(request, task),
      mayRetry,
    });
    if (created) {
      const { id: bulkActionId, action, total, createdBy: operator } = bulk;
      request.log.info({ bulkActionId, action, total, operator }, 'Accepted a bulk action');
      reply.code(202);
    }
    return { ...viewOf(bulk), ...(fields.dryRun && { status: 'DRY_RUN' }) };
  });

  api.get('/bulk-actions', async (): Promise<ListBulkActionsResponse> => {
    return { bulkActions: (await store.bulk.newest(LISTED)).map(viewOf) };
  });

  api.get<BulkRoute>('/bulk-actions/:bulkActionId', async ({ params }) => viewOf(await load(params)));

  api.get<BulkRoute>('/bulk-actions/:bulkActionId/outcomes', async (request): Promise<ListBulkOutcomesResponse> => {
    const bulk = await load(request.params);
    const { offset, limit } = parseRequest(listBulkOutcomesQuery, request.query);
    const targets = await bulkTargets(store, bulk, offset, limit);
    // The set passed the policy for the operator who made it. Another may be allowed less.
    const isOwn = bulk.createdBy === callerOf(request).ownerId;
    const shown = await Promise.all(
      targets.map(async (target) => {
        const task = isOwn ? undefined : await store.tasks.find(target);
        return !task || access.mayAccess(request, task);
      }),
    );
    return {
      outcomes: targets
        .filter((_target, index) => shown[index])
        .map(({ id, outcome = 'pending' as const, reason, retryTaskId }) => ({
          taskId: id,
          outcome,
          reason,
          retryTaskId,
        })),
      nextOffset: offset + limit < bulk.total ? offset + limit : null,
    };
  });

  api.post<BulkRoute>('/bulk-actions/:bulkActionId/stop', async (request): Promise<BulkAction> => {
    const bulk = await stopBulkAction(store, await load(request.params));
    request.log.info({ bulkActionId: bulk.id, operator: callerOf(request).ownerId }, 'Stopped a bulk action');
    return viewOf(bulk);
  });
}

function viewOf(bulk: Unsaved<BulkRecord>): BulkAction {
  const { id: bulkActionId, action, filter, version, createdBy, total, done, skipped, failed, reasons } = bulk;
  const times = { createdAt: isoTime(bulk.createdAt), endedAt: isoTime(bulk.endedAt) };
  const counts = { total, done, skipped, failed, reasons };
  return { bulkActionId, action, filter, version, status: bulkStatusOf(bulk), createdBy, ...times, ...counts };
}

import type { FastifyInstance, FastifyRequest } from 'fastify';
import { restartWebhook } from '../../../libs/lifecycle/index.js';
import { positionOf, type WebhookRecord } from '../../../libs/store/index.js';
import {
  listWebhookDeliveriesQuery,
  type ListWebhookDeliveriesResponse,
  type WebhookDelivery,
} from '../../../protocol/webhooks.js';
import type { Access } from '../auth/index.js';
import { HttpError, parseRequest } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext } from '../route-context.js';

export function mayAccessWebhook(access: Access, request: FastifyRequest, { event }: WebhookRecord): Promise<boolean> {
  const { taskId: id, taskType: type, ownerId, conversationId } = event.data;
  return access.mayAccess(request, { id, type, ownerId, conversationId });
}

/** In the operators' scope. */
export function registerWebhookRoutes(api: FastifyInstance, { store, access }: RouteContext): void {
  api.get('/webhook-deliveries', async (request): Promise<ListWebhookDeliveriesResponse> => {
    const { limit, cursor } = parseRequest(listWebhookDeliveriesQuery, request.query);
    const { records, next } = await store.webhooks.list(undefined, positionOf(cursor), limit);
    const shown = await Promise.all(records.map((webhook) => mayAccessWebhook(access, request, webhook)));
    return {
      deliveries: records.filter((_webhook, index) => shown[index]).map(viewOf),
      total: await store.webhooks.undelivered(),
      nextCursor: next?.toString() ?? null,
    };
  });

  api.post<{ Params: { webhookId: string } }>('/webhook-deliveries/:webhookId/retry', async (request) => {
    const known = await store.webhooks.get(request.params.webhookId);
    const webhook = known && (await mayAccessWebhook(access, request, known)) && (await restartWebhook(store, known));
    if (!webhook) throw new HttpError('WEBHOOK_NOT_FOUND', 'No undelivered webhook has this id.');
    return viewOf(webhook);
  });
}

function viewOf({ id: webhookId, event, status, attempts, lastError, ...times }: WebhookRecord): WebhookDelivery {
  return {
    webhookId,
    type: event.type,
    taskId: event.data.taskId,
    taskType: event.data.taskType,
    status,
    createdAt: isoTime(times.createdAt),
    attempts,
    lastAttemptAt: isoTime(times.lastAttemptAt),
    lastError,
    nextAttemptAt: isoTime(times.nextAttemptAt),
  };
}

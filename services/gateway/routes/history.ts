import type { FastifyInstance, FastifyRequest } from 'fastify';
import { deleteConversation, listConversations, listMessages, type Admits } from '../../../libs/lifecycle/index.js';
import {
  conversationPageQuery,
  conversationPath,
  conversationQuery,
  type ListConversationsResponse,
  type ListMessagesResponse,
} from '../../../protocol/conversations.js';
import type { DeleteTasksResponse } from '../../../protocol/operator.js';
import { callerOf, requireOperator, type Access } from '../auth/index.js';
import { parseRequest } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext } from '../route-context.js';

export function admitsTurnsOf(
  access: Access,
  request: FastifyRequest,
  conversation: { ownerId: string; conversationId: string },
): Admits {
  return ({ id, type }) => access.mayAccess(request, { ...conversation, id, type });
}

/** Each turn is shown or erased only if the caller may reach its task, so someone else's conversation looks empty. */
export function registerHistoryRoutes(api: FastifyInstance, { store, access }: RouteContext): void {
  function named(request: FastifyRequest): { ownerId: string; conversationId: string } {
    const { ownerId = callerOf(request).ownerId } = parseRequest(conversationQuery, request.query);
    return { ownerId, ...parseRequest(conversationPath, request.params) };
  }

  api.get('/conversations', async (request): Promise<ListConversationsResponse> => {
    const caller = callerOf(request);
    const { ownerId = caller.ownerId, ...query } = parseRequest(conversationPageQuery, request.query);
    // Even a cursor would tell that another owner has conversations.
    if (ownerId !== caller.ownerId) requireOperator(request);
    const { conversations, nextCursor } = await listConversations(store, ownerId, query);
    const shown = conversations.map(async ({ conversationId, taskId, type, updatedAt }) =>
      (await access.mayAccess(request, { id: taskId, type, ownerId, conversationId }))
        ? [{ conversationId, taskType: type, updatedAt: isoTime(updatedAt) }]
        : [],
    );
    return { conversations: (await Promise.all(shown)).flat(), nextCursor };
  });

  api.get('/conversations/:conversationId/messages', async (request): Promise<ListMessagesResponse> => {
    const id = named(request);
    const query = parseRequest(conversationPageQuery, request.query);
    return listMessages(store, id, query, admitsTurnsOf(access, request, id));
  });

  api.delete('/conversations/:conversationId', async (request): Promise<DeleteTasksResponse> => {
    const id = named(request);
    return { deleted: await deleteConversation(store, id, admitsTurnsOf(access, request, id)) };
  });
}

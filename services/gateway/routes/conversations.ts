import type { FastifyInstance } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import { currentTask, type TaskDescription } from '../../../libs/lifecycle/index.js';
import {
  conversationTaskQuery,
  type ActiveSessionResponse,
  type ConversationNotFoundResponse,
  type ConversationTaskStatusResponse,
} from '../../../protocol/conversations.js';
import { callerOf } from '../auth/index.js';
import { estimateCompletion } from '../estimate.js';
import { parseRequest } from '../http-error.js';
import type { RouteContext } from '../route-context.js';
import { admitsTurnsOf } from './history.js';

const WAITS_FOR_THE_CALLER = ['start', 'question', 'signal'];

export function registerConversationRoutes(api: FastifyInstance, { store, access }: RouteContext): void {
  function route<Answer>(
    name: string,
    error: string,
    shape: (task: TaskRecord, state: TaskDescription) => Promise<Omit<Answer, 'conversationId'>>,
  ): void {
    api.get<{ Params: { conversationId: string } }>(
      `/conversations/:conversationId/${name}`,
      async (request, reply) => {
        const { conversationId } = request.params;
        const { ownerId = callerOf(request).ownerId, pick } = parseRequest(conversationTaskQuery, request.query);
        const conversation = { ownerId, conversationId };
        const found = await currentTask(store, conversation, admitsTurnsOf(access, request, conversation), pick);
        if (found) return { ...(await shape(found.task, found.state)), conversationId };
        reply.code(404);
        return { error, conversationId } satisfies ConversationNotFoundResponse;
      },
    );
  }

  route<ActiveSessionResponse>('active-session', 'No active session found', async (task, state) => {
    const idle = state.waitingOn.some(({ kind }) => WAITS_FOR_THE_CALLER.includes(kind));
    return {
      sessionId: task.id,
      status: state.endedAt !== undefined ? 'completed' : idle ? 'idle' : 'active',
      cursor: state.cursor ?? '0-0',
      startedAt: state.startedAt ?? task.createdAt,
      lastActivity: state.updatedAt,
    };
  });

  route<ConversationTaskStatusResponse>('task-status', 'No background task found', async (task, state) => {
    if (state.endedAt !== undefined) return { isActive: false, sessionId: task.id, estimatedCompletion: state.endedAt };
    const now = Date.now();
    const estimatedCompletion = estimateCompletion({
      now,
      startedAt: state.startedAt ?? Math.max(now, task.startAt ?? 0),
      percent: state.progress?.progress,
      typicalDurationMs: (await store.catalog.view()).version(task.type, task.version)?.typicalMs,
    });
    return { isActive: true, sessionId: task.id, estimatedCompletion };
  });
}

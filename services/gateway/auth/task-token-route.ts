import type { FastifyInstance } from 'fastify';
import { taskTokenRequest, type TaskTokenResponse } from '../../../protocol/tasks.js';
import { parseRequest } from '../http-error.js';
import { callerOf, type Access } from './access.js';

const DEFAULT_TTL_SECONDS = 300;

export function registerTaskTokenRoute(api: FastifyInstance, access: Access): void {
  api.post<{ Params: { taskId: string } }>('/tasks/:taskId/tokens', async (request, reply) => {
    const { ttlSeconds } = parseRequest(taskTokenRequest, request.body ?? {});
    const task = await access.loadTask(request, request.params.taskId);
    const issued = await access.taskTokens.issue(callerOf(request), task, ttlSeconds ?? DEFAULT_TTL_SECONDS);
    const body: TaskTokenResponse = {
      taskId: task.id,
      token: issued.token,
      expiresAt: new Date(issued.expiresAt).toISOString(),
    };
    return reply.code(201).header('cache-control', 'no-store').send(body);
  });
}

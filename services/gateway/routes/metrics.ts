import type { FastifyInstance } from 'fastify';
import { METRICS_CONTENT_TYPE } from '../../../libs/process/index.js';
import { requireOperator } from '../auth/index.js';
import type { RouteContext } from '../route-context.js';

export function registerMetricsRoute(root: FastifyInstance, { store, access }: RouteContext): void {
  root.get('/metrics', { onRequest: access.authenticate }, async (request, reply): Promise<string> => {
    requireOperator(request);
    const text = (await store.telemetry.scrape?.()) ?? '';
    reply.type(METRICS_CONTENT_TYPE).header('cache-control', 'no-store');
    return text;
  });
}

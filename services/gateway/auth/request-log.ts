import type { FastifyRequest } from 'fastify';
import { redact } from '../../../libs/process/index.js';

/** Fastify's record of a request, without the task tokens and callback ids that a URL can hold. */
export function serializeRequest(request: FastifyRequest): Record<string, string | number | undefined> {
  return { method: request.method, url: redact(request.url), host: request.host, remoteAddress: request.ip };
}

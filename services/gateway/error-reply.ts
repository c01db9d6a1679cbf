import { finished } from 'node:stream/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { HttpError, toHttpError } from './http-error.js';

const LINGER_MS = 5000;

export function replyWithError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const answer = toHttpError(error);
  if (answer.status === 500) request.log.error({ err: error, route: request.routeOptions.url }, 'A request failed');
  if (answer.status === 401) reply.header('www-authenticate', 'Bearer');
  if (answer.retryAfterSeconds !== undefined) reply.header('retry-after', Math.ceil(answer.retryAfterSeconds));
  if (request.raw.complete === false && request.method !== 'GET') discardBody(request, reply);
  void reply.code(answer.status).type('application/json; charset=utf-8').send(answer.toResponse());
}

export function replyRouteNotFound(request: FastifyRequest, reply: FastifyReply): void {
  const message = `No route answers ${request.method} at this path. /docs lists the routes.`;
  replyWithError(new HttpError('ROUTE_NOT_FOUND', message), request, reply);
}

/** Closing on a client that is still sending resets the connection, and the client never reads why it was refused. */
function discardBody({ raw }: FastifyRequest, reply: FastifyReply): void {
  reply.removeHeader('connection');
  const timer = setTimeout(() => raw.complete || raw.destroy(), LINGER_MS).unref();
  raw.once('close', () => clearTimeout(timer));
  if (reply.raw.shouldKeepAlive === false) {
    // The client asked for a close, which Node would do as soon as the answer is out.
    const { socket } = raw;
    reply.raw.shouldKeepAlive = true;
    void Promise.allSettled([finished(raw), finished(reply.raw)]).then(() => socket.end());
  }
  raw.resume();
}

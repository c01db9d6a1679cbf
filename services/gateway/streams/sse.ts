import type { ServerResponse } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import { eventStreamQuery, type SseHeartbeat } from '../../../protocol/streams.js';
import { HttpError, parseRequest } from '../http-error.js';
import type { Batch } from './batch.js';
import { Connection, Subscription } from './connection.js';
import { parseCursor } from './cursor.js';
import type { StreamContext } from './open-streams.js';
import type { Follower } from './tail.js';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  // Compressing proxies and nginx both hold bytes back unless told not to.
  'cache-control': 'no-cache, no-store, no-transform',
  'x-accel-buffering': 'no',
};

export async function streamEvents(
  context: StreamContext,
  request: FastifyRequest<{ Params: { taskId: string } }>,
  reply: FastifyReply,
): Promise<unknown> {
  const query = parseRequest(eventStreamQuery, request.query);
  // EventSource reconnects to its first URL, so the header is the later cursor.
  const afterEventId = request.headers['last-event-id']?.toString() || query.lastEventId;
  const cursor = parseCursor(afterEventId);
  const task = await context.access.loadTask(request, request.params.taskId);
  if (reply.raw.destroyed) return reply.hijack();
  // A response that waits behind another on its connection is never told if the client leaves.
  if (!reply.raw.socket) throw new HttpError('INVALID_REQUEST', 'A stream cannot be pipelined behind another request.');
  reply.raw.once('close', context.open.admit(request));

  const follower = await context.tails.follow(task, cursor);
  if (follower.startsAtEnd || reply.raw.destroyed) {
    follower.stop();
    return reply.code(204).header('cache-control', 'no-store').send();
  }
  reply.headers({ ...HEADERS, 'taskreel-heartbeat-ms': context.settings.heartbeatMs }).hijack();
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value !== undefined) reply.raw.setHeader(name, value);
  }
  new SseConnection(context, request, reply.raw).start(task, follower, afterEventId);
  return undefined;
}

class SseConnection extends Connection {
  readonly transport = 'sse';
  readonly #response: ServerResponse;

  constructor(context: StreamContext, request: FastifyRequest, response: ServerResponse) {
    super(context, request, response);
    this.#response = response;
  }

  start(task: TaskRecord, follower: Follower, afterEventId: string | undefined): void {
    const subscription = new Subscription(this, task.id);
    this.subscriptions.set(task.id, subscription);
    const { ssePreambleBytes } = this.context.settings;
    if (ssePreambleBytes > 0) this.write(`:${' '.repeat(ssePreambleBytes)}\n\n`);
    // The greeting tells a client that no proxy is holding the response back.
    this.sendHeartbeat(task.id);
    subscription.start(task, follower, afterEventId);
    this.context.open.add(this);
  }

  send(batch: Batch, from: number): void {
    this.write(batch.sse(from));
  }

  sendHeartbeat(taskId: string): void {
    const now = new Date();
    const heartbeat: SseHeartbeat = {
      type: 'HEARTBEAT',
      taskId,
      eventId: `hb-${now.getTime()}`,
      createdAt: now.toISOString(),
      payload: { live: true },
    };
    this.write(`data: ${JSON.stringify(heartbeat)}\n\n`);
  }

  /** SSE has no way to say why it ends. The client reconnects, and that request gets the status. */
  finished(taskId: string, error?: HttpError): void {
    if (error?.status === 500) this.context.log.error({ err: error.cause, taskId }, 'A stream failed.');
    this.#end();
  }

  shutDown(): void {
    this.#end();
  }

  protected expire(): void {
    this.#end();
  }

  #end(): void {
    this.stop();
    this.#response.end();
  }
}

import type { FastifyReply, FastifyRequest } from 'fastify';
import { pollEventsQuery } from '../../../protocol/streams.js';
import { callerOf } from '../auth/index.js';
import { parseRequest, type HttpError } from '../http-error.js';
import type { Batch } from './batch.js';
import { parseCursor } from './cursor.js';
import type { OpenStream, StreamContext } from './open-streams.js';
import type { Sink } from './tail.js';

/** A page stops after the event that takes it past this. */
const PAGE_BYTES = 4 * 1024 * 1024;

type PollRequest = FastifyRequest<{ Params: { taskId: string }; Querystring: Record<string, unknown> }>;

export async function pollEvents(context: StreamContext, request: PollRequest, reply: FastifyReply): Promise<string> {
  const { afterEventId, waitTimeoutMs, maxEvents } = parseRequest(pollEventsQuery, {
    afterEventId: request.query.afterEventId,
    waitTimeoutMs: request.query.waitTimeoutMs ?? request.query.wait_timeout_ms,
    maxEvents: request.query.maxEvents ?? request.query.limit,
  });
  const cursor = parseCursor(afterEventId);
  const task = await context.access.loadTask(request, request.params.taskId);
  // An answer is a poll's heartbeat, so it must come before a proxy's idle limit does.
  const credentialMs = (callerOf(request).expiresAt ?? Infinity) - Date.now();
  const waitMs = Math.min(waitTimeoutMs, context.settings.heartbeatMs, credentialMs);

  const giveBack = waitMs > 0 ? context.open.admit(request) : undefined;
  const poll = new Poll(context, request, task.id, maxEvents);
  try {
    const follower = await context.tails.follow(task, cursor);
    context.diagnostics.replayStarted('poll', task.id, afterEventId);
    poll.waitFor(reply.raw.destroyed ? 0 : waitMs);
    reply.raw.once('close', () => poll.shutDown());
    context.open.add(poll);
    follower.run(poll);
    const error = await poll.answered;
    follower.stop();
    context.diagnostics.report((sink) => sink.onDisconnect?.('poll', task.id));
    if (error && poll.events.length === 0) throw error;
    poll.hasMore ||= error !== undefined;
  } finally {
    context.open.delete(poll);
    giveBack?.();
  }

  void reply.type('application/json; charset=utf-8').header('cache-control', 'no-store');
  if (poll.ended && !poll.hasMore) void reply.header('taskreel-ended', 'true');
  const next = JSON.stringify(poll.lastEventId ?? (afterEventId || null));
  return `{"taskId":${JSON.stringify(task.id)},"events":[${poll.events.join(',')}],"nextAfterEventId":${next},"hasMore":${poll.hasMore}}`;
}

/** Collects one page. It reads on until it meets an event that does not fit, so that `hasMore` is exact. */
class Poll implements Sink, OpenStream {
  readonly transport = 'poll';
  readonly request: FastifyRequest;
  readonly events: string[] = [];
  readonly answered: Promise<HttpError | undefined>;
  lastEventId: string | undefined;
  hasMore = false;
  ended = false;
  readonly #context: StreamContext;
  readonly #taskId: string;
  readonly #maxEvents: number;
  #resolve: ((error: HttpError | undefined) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #waitMs = 0;
  #bytes = 0;
  #resting = false;

  constructor(context: StreamContext, request: FastifyRequest, taskId: string, maxEvents: number) {
    this.#context = context;
    this.request = request;
    this.#taskId = taskId;
    this.#maxEvents = maxEvents;
    this.answered = new Promise((resolve) => (this.#resolve = resolve));
  }

  get congested(): boolean {
    return this.hasMore;
  }

  waitFor(waitMs: number): void {
    this.#waitMs = waitMs;
    if (waitMs > 0) this.#timer = setTimeout(() => this.#stopWaiting(), waitMs);
  }

  deliver(batch: Batch, from: number): void {
    this.#resting = false;
    let index = from;
    for (const json of batch.json.slice(from)) {
      this.hasMore ||= this.events.length >= this.#maxEvents || this.#bytes >= PAGE_BYTES;
      if (this.hasMore) break;
      this.events.push(json);
      this.#bytes += json.length;
      this.lastEventId = batch.eventId(index++);
    }
    this.#context.diagnostics.delivered('poll', this.#taskId, batch, from, index);
  }

  rest(error?: HttpError): void {
    this.#resting = true;
    if (error || this.events.length > 0 || !this.#timer) this.#answer(error);
  }

  finish(error?: HttpError): void {
    this.ended = !error;
    this.#resting = true;
    const { ownerId } = callerOf(this.request);
    const isPastEnd = this.ended && this.events.length === 0 && this.#timer !== undefined;
    if (!isPastEnd || !this.#context.pollsPastEnd.isLooping(ownerId, this.#taskId, this.#waitMs)) this.#answer(error);
  }

  shutDown(): void {
    this.#answer(undefined);
  }

  /** The wait is for events that do not exist yet. It never cuts short the reading of those that do. */
  #stopWaiting(): void {
    this.#timer = undefined;
    if (this.#resting) this.#answer(undefined);
  }

  #answer(error: HttpError | undefined): void {
    clearTimeout(this.#timer);
    this.#resolve?.(error);
  }
}

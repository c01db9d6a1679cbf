import type { WebSocket } from '@fastify/websocket';
import type { FastifyRequest } from 'fastify';
import type { ControlFrame } from '../../../protocol/streams.js';
import { HttpError, toHttpError } from '../http-error.js';
import type { Batch } from './batch.js';
import { parseClientFrame } from './client-frame.js';
import { CLOSE, closeCodeFor, closeReason } from './close-codes.js';
import { Connection, Subscription } from './connection.js';
import { parseCursor } from './cursor.js';
import type { StreamContext } from './open-streams.js';
import { textFrames } from './text-frames.js';

/** `ws` reads the socket and handles control frames. Data frames are built once for all watchers, and bypass it. */
export class WebSocketConnection extends Connection {
  readonly transport = 'websocket';
  readonly #socket: WebSocket;
  readonly #multiplexed: boolean;
  /** The socket's own place in the owner's quota covers one subscription. Each further one takes another. */
  readonly #extraPlaces: (() => void)[] = [];
  #subscribeBy: number;
  #pingedAt = performance.now();

  constructor(context: StreamContext, request: FastifyRequest, socket: WebSocket, multiplexed: boolean) {
    super(context, request, request.raw.socket);
    this.#socket = socket;
    this.#multiplexed = multiplexed;
    this.#subscribeBy = performance.now() + context.settings.subscribeTimeoutMs;
    socket.on('message', (data: Buffer) => this.#receive(data));
    socket.on('ping', () => this.checkCongestion());
  }

  send(batch: Batch, from: number): void {
    this.#writeFrames(batch.webSocket(from));
  }

  sendHeartbeat(taskId: string): void {
    this.#sendControl({ type: 'HEARTBEAT', taskId, live: true });
  }

  finished(taskId: string, error?: HttpError): void {
    if (error?.status === 500) this.context.log.error({ err: error.cause, taskId }, 'A stream failed.');
    if (!this.#multiplexed) return this.#close(error ? closeCodeFor(error) : CLOSE.done, error?.message ?? '');
    this.#unsubscribe(taskId);
    if (!error) return;
    const { status, code, message, retryAfterSeconds } = error;
    this.#sendControl({ type: 'SUBSCRIPTION_ERROR', taskId, status, code, message, retryAfterSeconds });
  }

  shutDown(): void {
    this.#close(CLOSE.restart, 'The gateway is restarting.');
  }

  override tick(now: number): void {
    super.tick(now);
    if (this.ending || this.subscriptions.size > 0) return;
    if (now >= this.#subscribeBy) return this.#close(CLOSE.neverSubscribed, 'No subscription was made in time.');
    // A heartbeat names a task. With none to name, a ping keeps proxies from cutting the link.
    if (now - this.#pingedAt < this.context.settings.heartbeatMs) return;
    this.#pingedAt = now;
    this.#socket.ping();
  }

  protected expire(): void {
    this.#close(CLOSE.credentialLapsed, 'The credential has lapsed. Reconnect with a new one.');
  }

  /** Frames get answers, so a client that does not read is not listened to either. */
  protected override checkCongestion(): void {
    super.checkCongestion();
    if (this.congested && !this.ending) this.#socket.pause();
  }

  protected override drained(): void {
    if (this.#socket.isPaused) this.#socket.resume();
    super.drained();
  }

  protected override stop(): void {
    super.stop();
    this.#returnPlaces();
  }

  #receive(data: Buffer): void {
    if (this.ending) return;
    try {
      const frame = parseClientFrame(data);
      if (!this.#multiplexed && (frame.action !== 'subscribe' || this.subscriptions.size > 0)) {
        throw new HttpError('INVALID_REQUEST', 'This socket takes one subscribe frame. For more, use ?multiplex=1.');
      }
      this.#unsubscribe(frame.taskId);
      if (frame.action === 'subscribe') void this.#subscribe(frame.taskId, frame.lastEventId ?? undefined);
      else this.#sendControl({ type: 'UNSUBSCRIBED', taskId: frame.taskId });
    } catch (error) {
      this.#close(CLOSE.badFrame, toHttpError(error).message);
    }
  }

  async #subscribe(taskId: string, afterEventId: string | undefined): Promise<void> {
    const { access, open, tails } = this.context;
    const subscription = new Subscription(this, taskId);
    const wanted = (): boolean => this.subscriptions.get(taskId) === subscription;
    this.subscriptions.set(taskId, subscription);
    try {
      if (this.#multiplexed) access.countRequest(this.request);
      if (this.subscriptions.size > 1) this.#extraPlaces.push(open.admit(this.request));
      const cursor = parseCursor(afterEventId);
      const task = await access.loadTask(this.request, taskId);
      if (!wanted()) return;
      const follower = await tails.follow(task, cursor);
      if (!wanted()) return follower.stop();
      this.#subscribeBy = Infinity;
      this.#sendControl({
        type: 'SUBSCRIPTION_CONFIRMED',
        taskId,
        replayStartedAfterEventId: afterEventId ?? null,
        live: !follower.startsAtEnd,
      });
      subscription.start(task, follower, afterEventId);
    } catch (error) {
      if (wanted()) this.finished(taskId, toHttpError(error));
    }
  }

  #unsubscribe(taskId: string): void {
    this.subscriptions.get(taskId)?.stop();
    this.subscriptions.delete(taskId);
    this.#returnPlaces();
  }

  #returnPlaces(): void {
    for (const giveBack of this.#extraPlaces.splice(Math.max(0, this.subscriptions.size - 1))) giveBack();
  }

  #sendControl(frame: ControlFrame): void {
    this.#writeFrames(textFrames([JSON.stringify(frame)]));
  }

  /** All that is written in one turn of the event loop leaves in one system call, as it does for an HTTP response. */
  #writeFrames(frames: Buffer): void {
    if (this.#socket.readyState !== this.#socket.OPEN) return;
    const { socket } = this.request.raw;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    this.write(frames);
  }

  #close(code: number, reason: string): void {
    this.stop();
    this.#socket.resume();
    this.#socket.close(code, closeReason(reason));
  }
}

import type { Writable } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import { callerOf } from '../auth/index.js';
import type { HttpError } from '../http-error.js';
import type { Batch } from './batch.js';
import type { Transport } from './diagnostics.js';
import type { OpenStream, StreamContext } from './open-streams.js';
import type { Follower, Sink } from './tail.js';

/** Unsent bytes above which a client is paused. It holds at most this and one page of the log per subscription. */
const CONGESTED_BYTES = 256 * 1024;

/** What SSE and WebSocket share: back-pressure, heartbeats, and an end when the credential lapses. */
export abstract class Connection implements OpenStream {
  abstract readonly transport: Transport;
  readonly request: FastifyRequest;
  readonly context: StreamContext;
  protected readonly subscriptions = new Map<string, Subscription>();
  readonly #wire: Writable;
  #stalledSince: number | undefined;
  #recheckAt: number;
  #ending = false;

  constructor(context: StreamContext, request: FastifyRequest, wire: Writable) {
    this.context = context;
    this.request = request;
    this.#wire = wire;
    this.#recheckAt = performance.now() + context.settings.authRecheckMs;
    wire.on('drain', () => this.drained());
    wire.once('close', () => {
      this.stop();
      context.open.delete(this);
    });
  }

  abstract send(batch: Batch, from: number): void;
  abstract sendHeartbeat(taskId: string): void;
  /** A subscription has delivered its terminal event, or has failed. */
  abstract finished(taskId: string, error?: HttpError): void;
  abstract shutDown(): void;
  protected abstract expire(): void;

  get congested(): boolean {
    return this.#stalledSince !== undefined;
  }

  get slow(): boolean {
    return this.congested && !this.#ending;
  }

  protected get ending(): boolean {
    return this.#ending;
  }

  tick(now: number): void {
    const { stallTimeoutMs } = this.context.settings;
    if (now - (this.#stalledSince ?? now) > stallTimeoutMs) {
      if (!this.#wire.destroyed) this.context.diagnostics.droppedSlowClient(this.transport);
      return void this.#wire.destroy();
    }
    if (this.#ending) return;
    if ((callerOf(this.request).expiresAt ?? Infinity) <= Date.now()) return this.expire();
    if (now >= this.#recheckAt) void this.#recheck();
    if (!this.congested) for (const subscription of this.subscriptions.values()) subscription.tick(now);
  }

  protected write(chunk: Buffer | string): void {
    if (this.#ending) return;
    this.#wire.write(chunk);
    this.checkCongestion();
  }

  /** Below its high-water mark a wire would not say when it has drained. */
  protected checkCongestion(): void {
    if (this.#wire.writableLength > Math.max(CONGESTED_BYTES, this.#wire.writableHighWaterMark)) {
      this.#stalledSince ??= performance.now();
    }
  }

  protected drained(): void {
    if (!this.congested || this.#ending) return;
    this.#stalledSince = undefined;
    // Each goes to the back once it has had a turn, so that one busy task cannot starve the others.
    for (const [taskId, subscription] of [...this.subscriptions]) {
      if (this.congested) return;
      this.subscriptions.delete(taskId);
      this.subscriptions.set(taskId, subscription);
      subscription.resume();
    }
  }

  /** Writes nothing more. A client that does not take what is left counts as stalled. */
  protected stop(): void {
    this.#ending = true;
    this.#stalledSince ??= performance.now();
    for (const subscription of this.subscriptions.values()) subscription.stop();
    this.subscriptions.clear();
  }

  async #recheck(): Promise<void> {
    const { access, settings, log } = this.context;
    this.#recheckAt = Infinity;
    try {
      const tasks = [...this.subscriptions.values()].flatMap(({ task }) => task ?? []);
      if (!(await access.stillAdmits(this.request, tasks)) && !this.#ending) this.expire();
    } catch (err) {
      log.debug({ err }, "An open stream's credential could not be checked again.");
    }
    this.#recheckAt = performance.now() + settings.authRecheckMs;
  }
}

/** One task on one connection. It exists from the request on, so that it can be called off while its task loads. */
export class Subscription implements Sink {
  task: TaskRecord | undefined;
  readonly #connection: Connection;
  readonly #taskId: string;
  #follower: Follower | undefined;
  #sentAt = 0;

  constructor(connection: Connection, taskId: string) {
    this.#connection = connection;
    this.#taskId = taskId;
  }

  get congested(): boolean {
    return this.#connection.congested;
  }

  start(task: TaskRecord, follower: Follower, afterEventId: string | undefined): void {
    const { context, transport } = this.#connection;
    this.task = task;
    this.#follower = follower;
    this.#sentAt = performance.now();
    context.diagnostics.replayStarted(transport, task.id, afterEventId);
    follower.run(this);
  }

  deliver(batch: Batch, from: number): void {
    const { context, transport } = this.#connection;
    this.#sentAt = performance.now();
    this.#connection.send(batch, from);
    context.diagnostics.delivered(transport, this.#taskId, batch, from);
  }

  finish(error?: HttpError): void {
    this.#connection.finished(this.#taskId, error);
  }

  tick(now: number): void {
    const { context, transport } = this.#connection;
    if (!this.#follower || now - this.#sentAt < context.settings.heartbeatMs) return;
    this.#sentAt = now;
    this.#connection.sendHeartbeat(this.#taskId);
    context.diagnostics.report((sink) => sink.onHeartbeat?.(transport, this.#taskId));
  }

  resume(): void {
    this.#follower?.pump();
  }

  stop(): void {
    if (!this.#follower) return;
    const { context, transport } = this.#connection;
    this.#follower.stop();
    this.#follower = undefined;
    context.diagnostics.report((sink) => sink.onDisconnect?.(transport, this.#taskId));
  }
}

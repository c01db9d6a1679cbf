import type { TaskRecord } from '../../../libs/core/index.js';
import type { HttpError } from '../http-error.js';
import type { Batch } from './batch.js';
import type { Connection } from './connection.js';
import type { Follower, Sink } from './follower.js';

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

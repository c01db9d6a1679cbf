import type { FastifyBaseLogger } from 'fastify';
import type { Instruments } from '../../../libs/process/index.js';
import type { Metrics } from '../metrics.js';
import type { Batch } from './batch.js';

export type Transport = 'poll' | 'sse' | 'websocket';

/** Told what each stream does. A method that throws or rejects disturbs no stream. */
export interface TransportDiagnosticsSink {
  onReplayStart?(transport: Transport, taskId: string, afterEventId: string | undefined): unknown;
  /** The event was handed to the client's socket. */
  onDelivery?(transport: Transport, taskId: string, eventId: string): unknown;
  onHeartbeat?(transport: Transport, taskId: string): unknown;
  /** Once for each `onReplayStart`, whichever side ended the stream. */
  onDisconnect?(transport: Transport, taskId: string): unknown;
}

export class Diagnostics {
  readonly #sink: TransportDiagnosticsSink | undefined;
  readonly #log: FastifyBaseLogger;
  readonly #counters: Metrics;
  readonly #metrics: Instruments | undefined;
  #warned = false;

  constructor(
    sink: TransportDiagnosticsSink | undefined,
    log: FastifyBaseLogger,
    counters: Metrics,
    metrics?: Instruments,
  ) {
    this.#sink = sink;
    this.#log = log;
    this.#counters = counters;
    this.#metrics = metrics;
  }

  report(call: (sink: TransportDiagnosticsSink) => unknown): void {
    if (!this.#sink) return;
    try {
      const result = call(this.#sink);
      if (result instanceof Promise) result.catch(this.#warn);
    } catch (error) {
      this.#warn(error);
    }
  }

  replayStarted(transport: Transport, taskId: string, afterEventId: string | undefined): void {
    this.#counters.count('stream_replays', { transport, from: afterEventId === undefined ? 'start' : 'cursor' });
    this.report((sink) => sink.onReplayStart?.(transport, taskId, afterEventId));
  }

  droppedSlowClient(transport: Transport): void {
    this.#metrics?.count('slow_clients_dropped', { transport });
  }

  delivered(transport: Transport, taskId: string, batch: Batch, from: number, to = batch.events.length): void {
    if (!this.#sink?.onDelivery) return;
    for (let index = from; index < to; index++) {
      this.report((sink) => sink.onDelivery?.(transport, taskId, batch.eventId(index)));
    }
  }

  readonly #warn = (err: unknown): void => {
    if (!this.#warned) this.#log.warn({ err }, 'The transport diagnostics sink failed. Only this failure is logged.');
    this.#warned = true;
  };
}

import type { FastifyBaseLogger } from 'fastify';
import type { Instruments } from '../../libs/process/index.js';

type Tags = Readonly<Record<string, string>>;
type Counter =
  | 'tasks_created'
  | 'cancellations'
  | 'actions'
  | 'signals'
  | 'callbacks'
  | 'request_errors'
  | 'creation_failures'
  | 'stream_replays';

/** No tag holds a task or owner id. A method that throws or rejects disturbs no request. */
export interface MetricsSink {
  incrementCounter?(name: string, value: number, tags: Tags): unknown;
  setGauge?(name: string, value: number, tags: Tags): unknown;
}

export class Metrics {
  readonly #sink: MetricsSink | undefined;
  readonly #log: FastifyBaseLogger;
  readonly #instruments: Instruments | undefined;
  #warned = false;

  constructor(sink: MetricsSink | undefined, log: FastifyBaseLogger, instruments: Instruments | undefined) {
    this.#sink = sink;
    this.#log = log;
    this.#instruments = instruments;
  }

  count(name: Counter, tags: Tags): void {
    const { taskType = '', outcome = '', code = '', transport = '', from = '' } = tags;
    if (name === 'tasks_created') this.#instruments?.count(name, { task_type: taskType, outcome });
    else if (name === 'request_errors' || name === 'creation_failures') this.#instruments?.count(name, { code });
    else if (name === 'stream_replays') this.#instruments?.count(name, { transport, from });
    else this.#instruments?.count(name, { outcome: outcome.toLowerCase() });
    if (this.#sink) void this.#report((sink) => sink.incrementCounter?.(name, 1, tags), this.#sink);
  }

  gauge(name: 'open_streams', value: number, tags: Tags): void {
    if (this.#sink) void this.#report((sink) => sink.setGauge?.(name, value, tags), this.#sink);
  }

  async #report(call: (sink: MetricsSink) => unknown, sink: MetricsSink): Promise<void> {
    try {
      await call(sink);
    } catch (err) {
      if (!this.#warned) this.#log.warn({ err }, 'The metrics sink failed. Only this failure is logged.');
      this.#warned = true;
    }
  }
}

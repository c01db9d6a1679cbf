import type { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { within } from '../within.js';
import type { Logger } from '../logger.js';
import { exportChoice, type Signal } from './export-choice.js';
import { Instruments } from './instruments.js';
import type { MetricSdk } from './metric-sdk.js';
import type { Tracing } from './tracing.js';

// Nothing of OpenTelemetry is imported until it is asked for, not even its API.

export const METRICS_CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';
const FLUSH_MS = 2000;

/** A part that nobody asked for is absent, so that its callers do nothing. */
export interface Telemetry {
  tracing?: Tracing;
  metrics?: Instruments;
  /** The body of `/metrics`. */
  scrape?(): Promise<string>;
}

interface Part extends Telemetry {
  stop?(): Promise<unknown>;
}

export interface TelemetryOptions {
  service: string;
  logger: Logger;
  /** The service serves `/metrics`. */
  scraped: boolean;
}

/** The one that a worker of this process has made the global provider. */
let workerProvider: Promise<BasicTracerProvider> | undefined;

/** Every copy of the API keeps what is registered under this key. */
function isRegistered(part: 'trace' | 'metrics'): boolean {
  const registered: Record<string, unknown> | undefined = Reflect.get(globalThis, Symbol.for('opentelemetry.js.api.1'));
  return registered?.[part] !== undefined;
}

function choiceFor(signal: Signal, logger: Logger): ReturnType<typeof exportChoice> {
  return exportChoice(signal, process.env, (message) => logger.warn(message));
}

async function startTraces({ service, logger }: TelemetryOptions): Promise<Part> {
  if (isRegistered('trace') && !workerProvider) return { tracing: new (await import('./tracing.js')).Tracing() };
  const choice = choiceFor('TRACES', logger);
  if (!choice) return {};
  const [{ Tracing }, sdk] = await Promise.all([import('./tracing.js'), import('./trace-sdk.js')]);
  const create = (): Promise<BasicTracerProvider> => sdk.createTracerProvider(service, choice, logger);
  const provider = await (service === 'worker' ? (workerProvider ??= create()) : create());
  if (service === 'worker' && !isRegistered('trace')) sdk.registerGlobally(provider);
  return { tracing: new Tracing(provider), stop: () => provider.forceFlush() };
}

async function startMetrics({ service, logger, scraped }: TelemetryOptions): Promise<Part> {
  const hosted = isRegistered('metrics');
  const choice = hosted ? undefined : choiceFor('METRICS', logger);
  if (!hosted && !choice && !scraped) return {};
  const metrics = new Instruments();

  async function attach(): Promise<MetricSdk | undefined> {
    const hostMeter = hosted && (await import('@opentelemetry/api')).metrics.getMeter('taskreel');
    const sdk =
      choice || scraped ? await (await import('./metric-sdk.js')).startMetricSdk(service, choice, logger) : undefined;
    metrics.attach([hostMeter, sdk?.meter].flatMap((meter) => meter || []));
    return sdk;
  }

  // Only a worker records durations, which cannot wait for the first scrape as counts can.
  let attached = hosted || choice || service === 'worker' ? attach() : undefined;
  await attached;
  return {
    metrics,
    scrape: async () => (await (await (attached ??= attach()))?.scrape()) ?? '',
    async stop() {
      metrics.stopObserving();
      await (await attached)?.stop();
    },
  };
}

/** Uses the SDK that a host app has registered, or else starts one if `OTEL_*` variables or `/metrics` call for it. */
export async function startTelemetry(options: TelemetryOptions): Promise<Telemetry & { stop(): Promise<void> }> {
  const [traces, metrics] = await Promise.all([startTraces(options), startMetrics(options)]);
  return {
    ...traces,
    ...metrics,
    async stop() {
      await within(FLUSH_MS, Promise.allSettled([traces.stop?.(), metrics.stop?.()]));
    },
  };
}

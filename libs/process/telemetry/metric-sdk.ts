import type { Meter } from '@opentelemetry/api';
import { getNumberFromEnv } from '@opentelemetry/core';
import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import {
  AggregationTemporality,
  ConsoleMetricExporter,
  InstrumentType,
  MeterProvider,
  MetricReader,
  PeriodicExportingMetricReader,
  type PushMetricExporter,
} from '@opentelemetry/sdk-metrics';
import type { Logger } from '../logger.js';
import type { ExportChoice } from './export-choice.js';
import { resourceOf, warnOfFailures } from './export-source.js';

export interface MetricSdk {
  meter: Meter;
  /** In Prometheus's text format. */
  scrape(): Promise<string>;
  /** Exports once more. */
  stop(): Promise<void>;
}

class ScrapeReader extends MetricReader {
  constructor() {
    super({
      // A cumulative gauge would repeat its last value when it cannot be read.
      aggregationTemporalitySelector: (type) =>
        type === InstrumentType.OBSERVABLE_GAUGE ? AggregationTemporality.DELTA : AggregationTemporality.CUMULATIVE,
    });
  }

  protected async onForceFlush(): Promise<void> {}
  protected async onShutdown(): Promise<void> {}
}

async function exporterFor(choice: ExportChoice): Promise<PushMetricExporter> {
  if (choice === 'console') return new ConsoleMetricExporter();
  const { OTLPMetricExporter } = await (choice === 'http/json'
    ? import('@opentelemetry/exporter-metrics-otlp-http')
    : import('@opentelemetry/exporter-metrics-otlp-proto'));
  return new OTLPMetricExporter();
}

async function pushReader(choice: ExportChoice, logger: Logger): Promise<MetricReader> {
  const exporter = await exporterFor(choice);
  warnOfFailures(exporter, 'metrics', logger);
  const positive = (name: string, fallback: number): number => Math.max(0, getNumberFromEnv(name) ?? 0) || fallback;
  const exportIntervalMillis = positive('OTEL_METRIC_EXPORT_INTERVAL', 60_000);
  const exportTimeoutMillis = Math.min(exportIntervalMillis, positive('OTEL_METRIC_EXPORT_TIMEOUT', 30_000));
  return new PeriodicExportingMetricReader({ exporter, exportIntervalMillis, exportTimeoutMillis });
}

export async function startMetricSdk(
  service: string,
  choice: ExportChoice | undefined,
  logger: Logger,
): Promise<MetricSdk> {
  const reader = new ScrapeReader();
  const readers = choice ? [reader, await pushReader(choice, logger)] : [reader];
  const provider = new MeterProvider({ resource: resourceOf(service), readers });
  const serializer = new PrometheusSerializer(undefined, false, undefined, true, true);
  let scraping: Promise<string> | undefined;
  return {
    meter: provider.getMeter('taskreel'),
    // Scrapes that overlap share one reading, which bounds what they ask of the broker.
    scrape: () =>
      (scraping ??= reader
        .collect()
        .then(({ resourceMetrics }) => serializer.serialize(resourceMetrics))
        .finally(() => (scraping = undefined))),
    stop: () => provider.shutdown(),
  };
}

import { context, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ConsoleSpanExporter,
  type SpanExporter,
} from '@opentelemetry/sdk-trace-base';
import type { Logger } from '../logger.js';
import type { ExportChoice } from './export-choice.js';
import { resourceOf, warnOfFailures } from './export-source.js';

async function exporterFor(choice: ExportChoice): Promise<SpanExporter> {
  if (choice === 'console') return new ConsoleSpanExporter();
  const { OTLPTraceExporter } = await (choice === 'http/json'
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'));
  return new OTLPTraceExporter();
}

/** It keeps no process alive, so it is flushed and never shut down: users' tracers hold on to it. */
export async function createTracerProvider(
  service: string,
  choice: ExportChoice,
  logger: Logger,
): Promise<BasicTracerProvider> {
  const exporter = await exporterFor(choice);
  warnOfFailures(exporter, 'spans', logger);
  return new BasicTracerProvider({ resource: resourceOf(service), spanProcessors: [new BatchSpanProcessor(exporter)] });
}

/** Lets users' code make spans through `@opentelemetry/api`. */
export function registerGlobally(provider: BasicTracerProvider): void {
  trace.setGlobalTracerProvider(provider);
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
}

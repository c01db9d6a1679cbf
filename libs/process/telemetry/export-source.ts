import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { ExportResult } from '@opentelemetry/core';
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
  type Resource,
} from '@opentelemetry/resources';
import type { Logger } from '../logger.js';

const WARN_EVERY_MS = 60_000;
const INSTANCE_ID = randomUUID();

interface Exporter<Batch> {
  export(batch: Batch, done: (result: ExportResult) => void): void;
}

/** `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES` have the last word. */
export function resourceOf(service: string): Resource {
  const own = resourceFromAttributes({
    'service.name': `taskreel-${service}`,
    'service.instance.id': INSTANCE_ID,
    'host.name': hostname(),
    'process.pid': process.pid,
  });
  return defaultResource()
    .merge(own)
    .merge(detectResources({ detectors: [envDetector] }));
}

/** The SDK drops what it cannot send in silence. */
export function warnOfFailures<Batch>(exporter: Exporter<Batch>, what: string, logger: Logger): void {
  const send = exporter.export.bind(exporter);
  let warnedAt = -Infinity;
  exporter.export = (batch, done) =>
    send(batch, (result) => {
      const { error } = result;
      if (error && performance.now() - warnedAt >= WARN_EVERY_MS) {
        warnedAt = performance.now();
        logger.warn(`Some ${what} could not be exported, and are lost: ${error.message || error.name}`);
      }
      done(result);
    });
}

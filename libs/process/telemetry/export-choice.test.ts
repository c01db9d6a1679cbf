import { expect, it } from 'vitest';
import { exportChoice } from './export-choice.js';
import { parseTraceparent } from './traceparent.js';

const collector = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://collector:4318' };

it.each([
  [{}, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: '', OTEL_SERVICE_NAME: 'jobs' }, undefined],
  [{ OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: 'http://collector' }, undefined],
  [{ ...collector, OTEL_SDK_DISABLED: 'TRUE' }, undefined],
  [{ ...collector, OTEL_TRACES_EXPORTER: 'none' }, undefined],
  [collector, 'http/protobuf'],
  [{ OTEL_TRACES_EXPORTER: ' OTLP\r' }, 'http/protobuf'],
  [{ OTEL_TRACES_EXPORTER: 'console' }, 'console'],
  [{ ...collector, OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc', OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: 'http/json' }, 'http/json'],
])('reads %j as %s', (env, choice) => {
  expect(exportChoice('TRACES', env, expect.unreachable)).toBe(choice);
});

it.each([
  ['OTEL_EXPORTER_OTLP_PROTOCOL', 'grpc'],
  ['OTEL_EXPORTER_OTLP_ENDPOINT', 'collector:4318'],
  ['OTEL_TRACES_EXPORTER', 'zipkin'],
])('names %s when it cannot follow %s', (name, value) => {
  const warnings: string[] = [];
  expect(exportChoice('TRACES', { ...collector, [name]: value }, (text) => warnings.push(text))).toBeUndefined();
  expect(warnings).toEqual([expect.stringContaining(`${name} must be`)]);
});

it('ignores a traceparent that W3C calls invalid', () => {
  const [trace, span] = ['a'.repeat(32), 'b'.repeat(16)];
  expect(parseTraceparent(`00-${trace}-${span}-01`)).toMatchObject({ traceId: trace, spanId: span, traceFlags: 1 });
  const invalid = [
    `ff-${trace}-${span}-01`,
    `00-${'0'.repeat(32)}-${span}-01`,
    `00-${trace}-${'0'.repeat(16)}-01`,
    'x',
  ];
  expect(invalid.filter(parseTraceparent)).toEqual([]);
});

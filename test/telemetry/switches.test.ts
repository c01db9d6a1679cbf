import { context, metrics, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { InMemoryMetricExporter, MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import Fastify from 'fastify';
import { defineTask } from 'taskreel';
import { afterAll, afterEach, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { taskreelGateway } from '../../services/gateway/index.js';
import { startTestBroker, type TestBroker } from '../support/broker.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack } from '../support/local-stack.js';
import { runCli } from '../support/test-process.js';
import { startOtlpReceiver } from './otlp-receiver.js';

const PATIENCE = { timeout: 40_000 };
const tasks = [defineTask({ type: 'quick', run: (_input, ctx) => ctx.step('one', async () => 1) })];

let broker: TestBroker;
beforeAll(async () => void (broker = await startTestBroker()));
afterAll(() => broker?.stop());
afterEach(() => {
  vi.unstubAllEnvs();
  for (const api of [trace, metrics, context]) api.disable();
});

it('loads nothing of OpenTelemetry until it is asked for, and has kept count meanwhile', async () => {
  const program = `
    const load = (path) => import(${JSON.stringify(new URL('../../dist/', import.meta.url))} + path + '/index.js');
    const { cache } = (await import('node:module')).createRequire(process.execPath);
    const loaded = () => Object.keys(cache).some((file) => file.includes('@opentelemetry'));
    const options = { natsUrl: '${broker.url}', logLevel: 'silent' };
    const tasks = [(await load('libs/durable')).defineTask({ type: 'quick', run: (_, ctx) => ctx.step(async () => 1) })];
    await (await load('services/executor-worker')).startWorker({ ...options, tasks });
    await (await load('services/orchestrator')).startOrchestrator(options);
    const { url } = await (await load('services/gateway')).startGateway({ ...options, port: 0, dev: true });
    const headers = { 'content-type': 'application/json', prefer: 'wait=50' };
    const body = JSON.stringify({ clientRequestId: 'r1', taskType: 'quick' });
    const { status } = await (await fetch(url + '/api/v1/tasks', { method: 'POST', headers, body })).json();
    const before = loaded();
    const text = await (await fetch(url + '/metrics')).text();
    process.stdout.write(JSON.stringify({ status, before, after: loaded(), text }), () => process.exit());`;
  const { stdout, stderr } = await runCli([program], { program: [process.execPath, '--input-type=module', '-e'] });
  expect(JSON.parse(stdout || '{}'), stderr).toEqual({
    status: 'COMPLETED',
    before: false,
    after: true,
    text: expect.stringContaining('taskreel_tasks_created_total{task_type="quick",outcome="created"} 1'),
  });
});

it("uses a host app's SDK, and goes on from the span of its request", async () => {
  const spans = new InMemorySpanExporter();
  const points = new InMemoryMetricExporter(1);
  const meters = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: points })] });
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  metrics.setGlobalMeterProvider(meters);
  const stack = await startLocalStack({ broker, tasks });
  const app = Fastify();
  onTestFinished(async () => void (await Promise.all([app.close(), stack.stop(), meters.shutdown()])));
  const request = trace.getTracer('host').startSpan('request');
  app.addHook('preHandler', (_request, _reply, done) => context.with(trace.setSpan(context.active(), request), done));
  const { natsUrl, namespace } = stack.settings;
  await app.register(taskreelGateway, { natsUrl, namespace, authContextResolver: () => ({ ownerId: 'alice' }) });

  await app.inject({ method: 'POST', url: '/api/v1/tasks', body: { clientRequestId: 'r1', taskType: 'quick' } });
  const { traceId, spanId } = request.spanContext();
  const seen = () => spans.getFinishedSpans().filter((span) => span.spanContext().traceId === traceId);
  await expect
    .poll(() => seen().map(({ name }) => name), PATIENCE)
    .toEqual(expect.arrayContaining(['create quick', 'send quick', 'process quick', 'step one', 'task quick']));
  expect(seen().find(({ name }) => name === 'create quick')!.parentSpanContext!.spanId).toBe(spanId);
  await meters.forceFlush();
  const names = points.getMetrics().flatMap((batch) => batch.scopeMetrics[0]!.metrics.map((m) => m.descriptor.name));
  expect(names).toEqual(expect.arrayContaining(['taskreel_tasks_created', 'taskreel_queue_depth']));
});

it('follows the variables for protocol, name and sampling, and warns of a collector that refuses', async () => {
  const receiver = await startOtlpReceiver();
  onTestFinished(() => receiver.close());
  vi.stubEnv('OTEL_EXPORTER_OTLP_TRACES_ENDPOINT', `${receiver.url}/v1/traces`);
  vi.stubEnv('OTEL_EXPORTER_OTLP_METRICS_ENDPOINT', `http://127.0.0.1:${await freePort()}/v1/metrics`);
  vi.stubEnv('OTEL_EXPORTER_OTLP_METRICS_TIMEOUT', '50');
  vi.stubEnv('OTEL_EXPORTER_OTLP_PROTOCOL', 'http/json');
  vi.stubEnv('OTEL_SERVICE_NAME', 'jobs');
  vi.stubEnv('OTEL_TRACES_SAMPLER', 'parentbased_always_off');
  const stack = await startLocalStack({ broker, tasks });
  const unsampled = await stack.create('quick');
  const headers = { traceparent: `00-${'a1'.repeat(16)}-${'b2'.repeat(8)}-01` };
  const { taskId } = (await stack.request('/tasks', { body: { clientRequestId: 'r1', taskType: 'quick' }, headers }))
    .body;
  await Promise.all([stack.result(unsampled), stack.result(taskId)]);
  await stack.stop();

  const sent = () => receiver.requests.map(({ body }) => JSON.stringify(JSON.parse(String(body)))).join();
  await receiver.until(() => sent().includes('step one'));
  for (const text of [taskId, '"jobs"']) expect(sent()).toContain(text);
  expect(sent()).not.toContain(unsampled);
  await expect.poll(() => stack.logs.join(''), PATIENCE).toContain('Some metrics could not be exported');
});

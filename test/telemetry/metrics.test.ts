import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { defineTask } from 'taskreel';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { COUNTERS, GAUGES, HISTOGRAMS } from '../../libs/process/telemetry/metric-definitions.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

const TRACE = 'a1'.repeat(16);
const PATIENCE = { timeout: 40_000, interval: 100 };
const once = { retryStrategy: () => ({ shouldRetry: false }) };

const tasks = [
  defineTask({ type: 'quick', run: (_input, ctx) => ctx.step('one', async () => 'a private result') }),
  defineTask({ type: 'a "broken"\\ type', run: (_input, ctx) => ctx.step(() => Promise.reject(new Error()), once) }),
  defineTask({
    type: 'flood',
    run: (_input, ctx) =>
      ctx.step(async (step) => {
        for (let mebibytes = 0; mebibytes < 16; mebibytes++) await step.write('x'.repeat(2 ** 20));
      }),
  }),
];
const unserved = defineTask({ type: 'unserved', run: async () => 1 });

let stack: LocalStack;
const ports = { worker: 0, orchestrator: 0, retention: 0 };

async function gatewayMetrics(token?: string) {
  return fetch(`${stack.url}/metrics`, { headers: token ? { authorization: `Bearer ${token}` } : {} });
}

async function scrape(service: keyof typeof ports | 'gateway') {
  if (service !== 'gateway') return (await fetch(`http://127.0.0.1:${ports[service]}/metrics`)).text();
  return (await gatewayMetrics(await stack.token('olga', { operator: true }))).text();
}

const shows = (service: Parameters<typeof scrape>[0], line: string) =>
  expect.poll(() => scrape(service), PATIENCE).toContain(`\ntaskreel_${line}\n`);

beforeAll(async () => {
  for (const service of ['worker', 'orchestrator', 'retention'] as const) ports[service] = await freePort();
  stack = await startLocalStack({
    orchestrator: false,
    settings: { logLevel: 'debug' },
    gateway: { maxStorageBytes: 2 ** 30, stallTimeoutMs: 1000 },
  });
  await stack.addWorker(tasks, { healthPort: ports.worker, concurrency: 7 });
});
afterAll(() => stack?.stop());

// Each test builds on the traffic of those before it.

it('shows what waits for an orchestrator, and what a task did once there is one', async () => {
  const taskId = await stack.create('quick');
  await shows('gateway', 'pending_hand_offs{source="tasks"} 1');
  await stack.addOrchestrator({ healthPort: ports.orchestrator });
  await stack.result(taskId);
  await shows('orchestrator', 'tasks_ended_total{task_type="quick",outcome="completed"} 1');
  await shows('gateway', 'pending_hand_offs{source="tasks"} 0');
  await shows('gateway', 'tasks_created_total{task_type="quick",outcome="created"} 1');
  await shows('gateway', 'stream_replays_total{transport="poll",from="start"} 1');
  await shows('worker', 'claims_total{task_type="quick",kind="start"} 1');
  await shows('worker', 'claims_total{task_type="quick",kind="takeover"} 0');
  await shows('worker', 'queue_wait_seconds_count{task_type="quick"} 1');
  await shows('worker', 'step_duration_seconds_count{task_type="quick",outcome="succeeded"} 1');
  await shows('worker', 'worker_slots{state="free"} 7');
  await shows('worker', 'ready 1');
});

it("serves the gateway's /metrics to operators alone", async () => {
  expect((await gatewayMetrics()).status).toBe(401);
  expect((await gatewayMetrics(await stack.token('alice'))).status).toBe(403);
  const response = await gatewayMetrics(await stack.token('olga', { operator: true }));
  expect(response.headers.get('content-type')).toBe('text/plain; version=0.0.4; charset=utf-8');
});

it('logs a failure with its ids, and no token or payload', async () => {
  const token = await stack.token();
  const body = { clientRequestId: 'r1', taskType: tasks[1]!.type, input: { text: 'a private input' } };
  const headers = { traceparent: `00-${TRACE}-${'b2'.repeat(8)}-01` };
  const { taskId } = (await stack.request('/tasks', { body, headers, token })).body;
  const { eventId } = (await stack.events(taskId)).at(-1)!;
  const lines = () => stack.logs.map((line) => JSON.parse(line));
  const ids = { taskId, clientRequestId: 'r1', traceId: TRACE };
  await expect
    .poll(lines, PATIENCE)
    .toContainEqual(expect.objectContaining({ msg: 'A task failed.', ...ids, eventId }));
  expect(lines()).toContainEqual(expect.objectContaining({ service: 'gateway', ...ids }));
  for (const secret of ['private', token]) expect(stack.logs.join('')).not.toContain(secret);
  await shows('orchestrator', String.raw`tasks_ended_total{task_type="a \"broken\"\\ type",outcome="failed"} 1`);

  // The retry rewrites the first task's record, whose end must not be counted again.
  await stack.events((await stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: 'r2' } })).body.taskId);
  await shows('gateway', 'pending_hand_offs{source="tasks"} 0');
  await shows('orchestrator', String.raw`tasks_ended_total{task_type="a \"broken\"\\ type",outcome="failed"} 2`);
});

it('shows the backlog of a type that has lost its workers, and counts an end that no worker saw', async () => {
  const worker = await stack.addWorker([unserved]);
  await stack.run('unserved');
  await worker.stop();
  const taskId = await stack.create('unserved');
  await shows('orchestrator', `queue_depth{task_type="unserved",version="${unserved.version}"} 1`);
  await shows('orchestrator', `workers{task_type="unserved",version="${unserved.version}"} 0`);
  await stack.request(`/tasks/${taskId}/cancel`, { body: {} });
  await shows('orchestrator', 'tasks_ended_total{task_type="unserved",outcome="cancelled"} 1');
});

it('counts a client that is cut off for not reading', async () => {
  const taskId = await stack.create('flood');
  const socket = connect(Number(new URL(stack.url).port), '127.0.0.1').on('error', () => undefined);
  const head = `Host: 127.0.0.1\r\nAuthorization: Bearer ${await stack.token()}`;
  socket.pause().write(`GET /api/v1/tasks/${taskId}/events/stream HTTP/1.1\r\n${head}\r\n\r\n`);
  await shows('gateway', 'slow_clients_dropped_total{transport="sse"} 1');
  await shows('gateway', 'open_streams{transport="sse"} 0');
  socket.destroy();
});

it('exports every metric and label that the dashboard, the alerts and the scaling rule name', async () => {
  await stack.addRetention({ healthPort: ports.retention, taskRetentionMs: 1000 });
  await expect.poll(() => scrape('retention'), PATIENCE).toContain('taskreel_retention_total{action="tasksRemoved"}');
  const exported = (await Promise.all((['gateway', 'worker', 'orchestrator', 'retention'] as const).map(scrape))).join(
    '\n',
  );
  const read = (path: string) => readFileSync(new URL(`../../deploy/${path}`, import.meta.url), 'utf8');
  const dashboard = JSON.parse(read('observability/grafana/dashboards/taskreel.json'));
  const panels = dashboard.panels.flatMap((panel: any) => panel.targets ?? []);
  const alerts = parse(read('observability/alerts.yml')).groups.flatMap(({ rules }: any) => rules);
  expect(Math.min(panels.length, alerts.length)).toBeGreaterThan(0);
  let labelsChecked = 0;
  const queries: string[] = [
    ...[...panels, ...alerts].map(({ expr }) => expr),
    parse(read('kubernetes/worker-scaling.yaml')).spec.triggers[0].metadata.query,
  ];
  for (const query of queries) {
    const samples = query.match(/taskreel_\w+/g)!.map((name) => exported.match(new RegExp(`^${name}[{ ].*`, 'm'))?.[0]);
    expect(samples, query).not.toContain(undefined);
    const grouped = [...query.matchAll(/by \((.*?)\)/g)].flatMap(([, labels]) => labels!.split(', '));
    const labels = [...grouped, ...(query.match(/\w+(?==~?")/g) ?? [])].filter((label) => label !== 'instance');
    for (const label of labels) expect(samples.join(), query).toMatch(new RegExp(`[{,]${label}="`));
    labelsChecked += labels.length;
  }
  expect(labelsChecked).toBeGreaterThan(0);
  expect(exported).not.toMatch(/alice|olga|task_id|owner/);
});

it('documents every metric', () => {
  const page = readFileSync(new URL('../../docs/observability.md', import.meta.url), 'utf8');
  const names = [...Object.keys(COUNTERS).map((name) => `${name}_total`), ...Object.keys({ ...GAUGES, ...HISTOGRAMS })];
  expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

it('still answers while the broker is away, with no stale reading of it', async () => {
  await stack.broker.kill();
  await shows('orchestrator', 'ready 0');
  const text = await scrape('orchestrator');
  expect(text).toContain('taskreel_tasks_ended_total');
  expect(text).not.toMatch(/^taskreel_(queue_depth|storage_used_bytes)/m);
});

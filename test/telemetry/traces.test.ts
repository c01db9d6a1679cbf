import { afterAll, beforeAll, expect, it } from 'vitest';
import { startStack, type Stack } from '../support/stack.js';
import { startOtlpReceiver, type ReceivedSpan } from './otlp-receiver.js';

const TRACE = 'a1'.repeat(16);
const CALLER = 'b2'.repeat(8);
const APPROVER = 'c3'.repeat(16);

let receiver: Awaited<ReturnType<typeof startOtlpReceiver>>;
let stack: Stack;
let taskId: string;

const named = (name: string) => receiver.spans.filter((span) => span.name === name);
const parentOf = (span: ReceivedSpan | undefined) => receiver.spans.find(({ id }) => id === span?.parentId);
const claimOf = (kind: string) => named('process article').find((s) => s.attributes['taskreel.claim.kind'] === kind);

// The task parks on one worker, hangs on a second, which is killed, and is taken over by a third.
beforeAll(async () => {
  receiver = await startOtlpReceiver();
  stack = await startStack({
    tasks: new URL('tasks.ts', import.meta.url),
    settings: { parkAfterMs: 50, leaseMs: 1000 },
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url, OTEL_BSP_SCHEDULE_DELAY: '20' },
  });
  const body = { clientRequestId: 'r1', taskType: 'article', input: { text: 'a private input' } };
  ({ taskId } = (await stack.request('/tasks', { body, headers: { traceparent: `00-${TRACE}-${CALLER}-01` } })).body);
  const { suspendId } = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload as { suspendId: string };
  await receiver.until(() => claimOf('start'));
  await stack.workers[0]!.kill();

  const second = await stack.addWorker({ env: { HANG: '1' } });
  await stack.request(`/tasks/${taskId}/actions`, {
    body: { clientActionId: 'a1', suspendId, actionType: 'approve' },
    headers: { traceparent: `00-${APPROVER}-${CALLER}-01` },
  });
  await stack.events(taskId, 'TASK_MESSAGE');
  await second.kill();

  const third = await stack.addWorker();
  expect(await stack.result(taskId)).toBe('sent');
  const outcomes = () => receiver.spans.map(({ name, attributes }) => `${name} ${attributes['taskreel.outcome']}`);
  const last = ['task article', 'task notify', 'process article', 'process notify'].map((name) => `${name} completed`);
  await receiver.until(() => last.every((span) => outcomes().includes(span)) && named('answer article').length);
  await third.terminate();
  await receiver.until(() => receiver.requests.some(({ path }) => path === '/v1/metrics'));
}, 180_000);

afterAll(async () => {
  await stack?.stop();
  receiver?.close();
});

it("makes one connected trace, under the caller's span, from every service and both surviving claims", () => {
  expect(new Set(receiver.spans.map((span) => span.traceId))).toEqual(new Set([TRACE]));
  const roots = receiver.spans.filter((span) => !parentOf(span));
  expect(roots).toMatchObject([{ name: 'create article', parentId: CALLER, kind: 'producer' }]);
  expect(roots[0]!.resource['service.name']).toBe('taskreel-gateway');
  const [start, wake] = named('send article');
  for (const span of [start, wake]) expect(span!.resource['service.name']).toBe('taskreel-orchestrator');
  expect(claimOf('start')).toMatchObject({
    kind: 'consumer',
    resource: { 'service.name': 'taskreel-worker', 'process.pid': stack.workers[0]!.pid },
    attributes: { 'messaging.operation.type': 'process', 'messaging.message.id': taskId, 'taskreel.outcome': 'parked' },
  });
  expect(claimOf('takeover')!.resource['process.pid']).toBe(stack.workers[2]!.pid);
});

it("adds no span for a replayed step, and nests a user's span under its step", () => {
  expect(named('step draft').map(parentOf)).toEqual([claimOf('start')]);
  expect(named('call the model').map(parentOf)).toEqual(named('step draft'));
  expect(named('step publish').map(parentOf)).toEqual([claimOf('takeover')]);
});

it('hangs a child from the claim that started it, with a span for each attempt', () => {
  expect(parentOf(named('create notify')[0])).toBe(claimOf('takeover'));
  expect(named('task notify')[0]!.attributes['taskreel.task.parent_id']).toBe(taskId);
  expect(named('step send')).toMatchObject([
    { failed: true, attributes: { 'taskreel.step.attempt': 1, 'error.type': 'RangeError' } },
    { failed: false, attributes: { 'taskreel.step.attempt': 2 } },
  ]);
});

it('links an answer to the trace of whoever gave it', () => {
  expect(named('answer article')).toMatchObject([{ linkedTraces: [APPROVER] }]);
});

it('exports metrics as it stops, and nowhere an input or the message of an error', () => {
  const sent = Buffer.concat(receiver.requests.map(({ body }) => body)).toString('latin1');
  expect(sent).toContain('taskreel_claims');
  expect(sent).toContain('takeover');
  expect(sent).not.toContain('private');
});

it("puts the trace's id on a task's log lines in every worker", async () => {
  const fields = { taskId, clientRequestId: 'r1', traceId: TRACE };
  expect(JSON.parse(await stack.workers[0]!.waitForLog('Drafted.'))).toMatchObject(fields);
  expect(JSON.parse(await stack.workers[2]!.waitForLog('Took over a task'))).toMatchObject(fields);
});

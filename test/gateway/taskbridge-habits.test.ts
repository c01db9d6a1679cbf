import { randomUUID } from 'node:crypto';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { taskEvent } from '../../protocol/events.js';
import { parseClientFrame } from '../../services/gateway/streams/client-frame.js';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';
import { echo } from './tasks.js';

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack()));
afterAll(() => stack.stop());

const wait = { prefer: 'wait=30' };

it.each([
  [{ message: 'Hello, "Zoë"\n', n: 1 }, { message: 'Hello, "Zoë"\n' }],
  [{ message: 5 }, {}],
  [{ reply: { message: 'nested' } }, {}],
  ['"message":"text"', {}],
])("repeats a result's text message beside the result: %j", async (result, beside) => {
  const taskId = await stack.create('echo', result);
  const completed = (await stack.events(taskId)).at(-1);
  expect(taskEvent.parse(completed).payload).toEqual({ result, ...beside });
  expect((await stack.call(`/tasks/${taskId}`)).body.result).toEqual(result);
  const local = await new LocalDurableTestRunner({ handlerFunction: echo }).run({ payload: result });
  expect(local.getEvents().at(-1).payload).toEqual(completed.payload);
});

describe('fields in snake case', () => {
  it('create the same task as in camel case, and leave its input alone', async () => {
    const [id, input] = [randomUUID(), { task_type: 'mine' }];
    const body = { client_request_id: id, task_type: 'echo', input_payload: input };
    expect((await stack.call('/tasks', { body, headers: wait })).body.result).toEqual(input);
    const again = await stack.call('/tasks', { body: { clientRequestId: id, taskType: 'echo', input } });
    expect(again.body.deduplicated).toBe(true);
    const twice = await stack.call('/tasks', { body: { ...body, input: {} } });
    expect(twice).toMatchObject({ status: 422, body: { details: { errors: [{ path: 'input_payload' }] } } });
  });

  it('answer a question and subscribe', async () => {
    const { taskId, suspendId } = await stack.ask();
    const body = { client_action_id: 'a', suspend_id: suspendId, action_type: 'approve' };
    expect((await stack.call(`/tasks/${taskId}/actions`, { body })).body.status).toBe('ACCEPTED');
    const frame = JSON.stringify({ action: 'subscribe', task_id: taskId, last_event_id: '1-0' });
    expect(parseClientFrame(Buffer.from(frame))).toEqual({ action: 'subscribe', taskId, lastEventId: '1-0' });
  });
});

describe('an upload', () => {
  function form(clientRequestId: string, ...files: [field: string, type: string][]) {
    const raw = new FormData();
    raw.append('clientRequestId', clientRequestId);
    raw.append('taskType', 'files');
    for (const [field, type] of files) raw.append(field, new File(['a'], `${field}.txt`, { type }));
    return { raw, headers: wait };
  }

  it("has a file under any part's name, with the parameters of its type", async () => {
    const types = ['text/plain; charset=utf-16', 'audio/webm; codecs="opus"', 'image/png', 'text/csv; no value'];
    const sent = form(randomUUID(), ['file', types[0]], ['file', types[1]], ['photo', types[2]], ['list', types[3]]);
    const { read } = (await stack.call('/tasks', sent)).body.result;
    expect(read.map(({ contentType }) => contentType)).toEqual([...types.slice(0, 3), 'text/csv']);
  });

  it('is allowed, refused and recognised as a repeat by its type without parameters', async () => {
    const uploadPolicy = { allows: (_caller, files) => files.every(({ contentType }) => contentType !== 'text/html') };
    const call = callerAt((await stack.addGateway({ attachmentTypes: ['text/plain', 'text/html'], uploadPolicy })).url);
    const id = randomUUID();
    expect((await call('/tasks', form(id, ['file', 'text/html; charset=utf-8']))).status).toBe(400);
    expect((await call('/tasks', form(id, ['file', 'text/plain']))).status).toBe(201);
    expect((await call('/tasks', form(id, ['file', 'text/plain; charset=utf-8']))).status).toBe(200);
  });
});

it('makes only a client that keeps polling after the end sit out its wait', async () => {
  const taskId = await stack.create('echo', {});
  const events = await stack.events(taskId);
  const call = callerAt((await stack.addGateway({ heartbeatMs: 600_000 })).url);
  const patient = (waitMs: number, cursor = events.at(-1).eventId) =>
    call(`/tasks/${taskId}/events?afterEventId=${cursor}&waitTimeoutMs=${waitMs}`);
  // Were any of these held, the test would run out of time.
  for (let count = 0; count < 3; count++) expect((await patient(60_000)).headers.get('taskreel-ended')).toBe('true');

  const askedAt = performance.now();
  const held = await patient(300);
  expect(performance.now() - askedAt).toBeGreaterThan(290);
  expect([held.body.events, held.headers.get('taskreel-ended')]).toEqual([[], 'true']);
  expect((await patient(60_000, '0')).body.events).toEqual(events);
});

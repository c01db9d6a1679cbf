import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack()));
afterAll(() => stack.stop());

const wait = { prefer: 'wait=30' };
const request = (fields = {}) => ({ clientRequestId: randomUUID(), taskType: 'echo', ...fields });
const create = (body, options = {}) => stack.call('/tasks', { body, ...options });

describe('creating a task', () => {
  it("answers with TaskBridge's four fields and no more", async () => {
    const body = request({ input: null, metadata: null, conversationId: null, startAt: null });
    const answer = await create(body);
    expect(answer.status).toBe(201);
    expect(answer.body).toEqual({
      taskId: expect.stringMatching(/^[a-zA-Z0-9][a-zA-Z0-9._@-]{0,254}$/),
      status: 'ACCEPTED',
      clientRequestId: body.clientRequestId,
      deduplicated: false,
    });
    expect(await stack.result(answer.body.taskId)).toEqual({});
  });

  it('deduplicates whatever the key order or metadata, and refuses another input or type', async () => {
    const body = request({ input: { name: 'a', b: { c: 1, d: 2 } } });
    const { taskId } = (await create(body)).body;
    const repeat = await create({ ...body, input: { b: { d: 2, c: 1 }, name: 'a' }, metadata: { try: 2 } });
    expect(repeat).toMatchObject({ status: 200, body: { taskId, deduplicated: true } });
    for (const change of [{ input: { name: 'b' } }, { taskType: 'strict' }]) {
      expect((await create({ ...body, ...change })).body.code).toBe('IDEMPOTENCY_CONFLICT');
    }
    expect((await create(body, { owner: 'bob' })).body.taskId).not.toBe(taskId);
  });

  it('creates one task when twenty copies of a request race', async () => {
    const body = request();
    const answers = await Promise.all(Array.from({ length: 20 }, () => create(body)));
    expect(answers.map(({ status }) => status).sort()).toEqual([...Array(19).fill(200), 201]);
  });

  it('adds the result or error when asked to wait, for a repeat too', async () => {
    const body = request({ input: [1, '二'] });
    const first = await create(body, { headers: wait });
    expect(first).toMatchObject({ status: 201, body: { status: 'COMPLETED', result: [1, '二'] } });
    expect(first.headers.get('preference-applied')).toBe('wait=30');
    const repeat = await create(body, { headers: { prefer: 'respond-async, Wait="30"' } });
    expect(repeat).toMatchObject({ status: 200, body: { deduplicated: true, result: [1, '二'] } });
    const failed = await create(request({ taskType: 'broken' }), { headers: wait });
    expect(failed.body).toMatchObject({ status: 'FAILED', error: { message: expect.stringContaining('It broke.') } });
  });

  it('answers without a result when the wait runs out', async () => {
    const { status, body } = await create(request({ taskType: 'listen' }), { headers: { prefer: 'wait=0.05' } });
    expect(status).toBe(201);
    expect(body).not.toHaveProperty('result');
    expect(['ACCEPTED', 'RUNNING']).toContain(body.status);
  });

  it.each(['a.b', '*', '>', 'a b\tc\r\n', '$JS.x', '../..', '%2F?#', '日本語', '__proto__', '👋'.repeat(255)])(
    'takes odd text as a request, owner, conversation and signal id (%#)',
    async (id) => {
      const as = { owner: id };
      const body = { clientRequestId: id, taskType: 'listen', input: { name: id }, conversationId: id };
      const { taskId } = (await create(body, as)).body;
      const path = encodeURIComponent(id);
      await stack.call(`/tasks/${taskId}/signals/${path}`, { ...as, body: { clientSignalId: id, payload: id } });
      expect((await create(body, { ...as, headers: wait })).body).toMatchObject({ clientRequestId: id, result: [id] });
      expect((await stack.call(`/conversations/${path}/task-status`, as)).body.sessionId).toBe(taskId);
      expect((await stack.call('/tasks', as)).body.tasks).toMatchObject([{ taskId, ownerId: id }]);
      expect((await stack.call(`/tasks/${path}`, as)).body.code).toBe('TASK_NOT_FOUND');
      expect((await stack.call(`/callbacks/${path}/heartbeat`, { method: 'POST' })).body.code).toBe(
        'CALLBACK_NOT_FOUND',
      );
    },
  );

  it('keeps a key named __proto__ as data', async () => {
    const input = JSON.parse('{"__proto__":{"admin":true}}');
    const { body } = await create(request({ input }), { headers: wait });
    expect(JSON.stringify(body.result)).toBe('{"__proto__":{"admin":true}}');
  });

  it("takes an input far above the broker's message limit", async () => {
    const input = 'x'.repeat(3 * 2 ** 20);
    expect((await create(request({ input }), { headers: wait })).body.result === input).toBe(true);
  });
});

describe('a body as an editor or shell saves it', () => {
  const text = (name) => `${JSON.stringify(request({ input: name }), null, 2).replaceAll('\n', '\r\n')}\r\n`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  it.each([
    ['UTF-8 with a BOM', '', () => Buffer.from(`\uFEFF${text('Zoë €')}`)],
    ['UTF-16 from PowerShell, labelled UTF-8', '; charset=utf-8', () => utf16(`\uFEFF${text('Zoë €')}`)],
    ['UTF-16 big-endian', '', () => utf16(`\uFEFF${text('Zoë €')}`).swap16()],
    ['UTF-16 with no BOM', '', () => utf16(text('Zoë €'))],
    ['Windows-1252, declared', ';CHARSET="Windows-1252"', () => Buffer.from(text('Zoë \x80'), 'latin1')],
  ])('is read correctly: %s', async (_name, parameter, bytes) => {
    const headers = { ...wait, 'content-type': `Application/JSON${parameter}` };
    expect((await stack.call('/tasks', { raw: bytes(), headers })).body.result).toBe('Zoë €');
  });
});

describe('a bad request', () => {
  const json = { 'content-type': 'application/json' };
  const valid = JSON.stringify(request({ input: 'Zoë' }));
  const nested = (depth) =>
    `{"clientRequestId":"deep","taskType":"echo","input":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
  const huge = `"${'x'.repeat(9 * 2 ** 20)}"`;

  it.each([
    ['malformed JSON', { raw: '{"clientRequestId":', headers: json }, 400, 'not valid JSON'],
    ['quotes that a shell removed', { raw: "'{clientRequestId:a}'", headers: json }, 400, 'a shell may have removed'],
    [
      'a form',
      { raw: valid, headers: { 'content-type': 'application/x-www-form-urlencoded' } },
      400,
      'Content-Type must be',
    ],
    ['a malformed content type', { raw: valid, headers: { 'content-type': 'json' } }, 400, 'Content-Type is malformed'],
    ['no content type', { raw: Buffer.from(valid) }, 400, 'the request has none'],
    ['an undeclared legacy encoding', { raw: Buffer.from(valid, 'latin1'), headers: json }, 400, 'Windows-1252'],
    ['UTF-32', { raw: Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), headers: json }, 400, 'UTF-32'],
    [
      'an unknown charset',
      { raw: valid, headers: { 'content-type': 'application/json; charset=x' } },
      400,
      'not supported',
    ],
    ['compression', { raw: valid, headers: { ...json, 'content-encoding': 'gzip' } }, 400, 'uncompressed'],
    ['deep nesting', { raw: nested(100_000), headers: json }, 400, '100000 levels deep; the limit is 64'],
    ['an oversized body', { raw: huge, headers: json }, 413, '9 MiB (9437186 bytes); the limit is 8 MiB'],
    ['an oversized body of unknown length', { raw: new Blob([huge]).stream(), headers: json }, 413, 'is at least 8'],
    ['an unknown task type', { body: request({ taskType: 'Echo' }) }, 400, '"Echo"'],
    ['no body', { method: 'POST' }, 422, 'body: is required'],
    ['an array', { body: [] }, 422, 'expected object'],
    ['a missing field', { body: { taskType: 'echo' } }, 422, 'clientRequestId: is required'],
    ['a misspelt field', { body: request({ inputs: {} }) }, 422, 'inputs: is not a known field'],
    [
      'a long id',
      { body: request({ clientRequestId: '語'.repeat(256) }) },
      422,
      'has 256 characters; the limit is 255',
    ],
    ['half a surrogate pair', { body: request({ clientRequestId: '\ud800' }) }, 422, 'surrogate'],
    ['a start time with no zone', { body: request({ startAt: '2030-01-31T09:00:00' }) }, 422, 'with a time zone'],
    [
      'a wrong input',
      { body: request({ taskType: 'strict', input: { name: 'a', tags: [1] } }) },
      422,
      'input.tags.0: must be string',
    ],
  ])('is refused with its cause and creates nothing: %s', async (_name, options, status, cause) => {
    const answer = await stack.call('/tasks', { ...options, owner: 'careless' });
    expect(answer).toMatchObject({ status, body: { message: expect.stringContaining(cause) } });
    expect((await stack.call('/tasks', { owner: 'careless' })).body.tasks).toEqual([]);
  });

  it('is one level deeper than the deepest good one', async () => {
    expect((await stack.call('/tasks', { raw: nested(65), headers: json })).status).toBe(400);
    expect((await stack.call('/tasks', { raw: nested(64), headers: json })).status).toBe(201);
    expect((await create(request({ input: `\\"${'['.repeat(100)}` }))).status).toBe(201);
  });

  it.each([
    ['/nothing', 'ROUTE_NOT_FOUND'],
    ['/tasks/%E0%A4', 'INVALID_REQUEST'],
    ['/tasks?limit=0', 'REQUEST_VALIDATION_ERROR'],
    ['/tasks?status=DONE', 'REQUEST_VALIDATION_ERROR'],
    ['/tasks?cursor=what', 'INVALID_REQUEST'],
  ])('to %s gets the error envelope', async (path, code) => {
    expect((await stack.call(path)).body.code).toBe(code);
  });
});

it('holds an owner to the limit of unfinished tasks, but still answers a repeat', async () => {
  const call = callerAt((await stack.addGateway({ maxUnfinishedTasks: 2 })).url);
  const bodies = [1, 2, 3].map(() => request({ taskType: 'listen' }));
  const post = (body, owner = 'busy') => call('/tasks', { body, owner });
  const { taskId } = (await post(bodies[0])).body;
  await post(bodies[1]);
  const refused = await post(bodies[2]);
  expect(refused).toMatchObject({ status: 429, body: { message: expect.stringContaining('limit of 2') } });
  expect(Number(refused.headers.get('retry-after'))).toBeGreaterThan(0);
  expect((await post(bodies[0])).status).toBe(200);
  expect((await post(bodies[2], 'idle')).status).toBe(201);

  await call(`/tasks/${taskId}/cancel`, { method: 'POST', owner: 'busy' });
  await expect.poll(async () => (await post(bodies[2])).status, { timeout: 30_000 }).toBe(201);
});

it('refuses new tasks when storage is nearly full, but answers a repeat and lets a waiting task finish', async () => {
  const body = request({ taskType: 'listen', input: { padding: 'x'.repeat(5000) } });
  const { taskId } = (await create(body)).body;
  const call = callerAt((await stack.addGateway({ maxStorageBytes: 1024 })).url);
  for (const options of [{ body: request() }, { raw: new FormData() }]) {
    const refused = await call('/tasks', options);
    expect(refused.body).toMatchObject({ code: 'STORAGE_FULL', message: expect.stringContaining('of 1 KiB is used') });
    expect(refused.headers.get('retry-after')).toBe('30');
  }
  expect((await call('/tasks', { body })).status).toBe(200);
  await call(`/tasks/${taskId}/signals/go`, { body: { clientSignalId: 's', payload: 1 } });
  expect(await stack.result(taskId)).toEqual([1]);
});

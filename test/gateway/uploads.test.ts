import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { request as httpRequest } from 'node:http';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';

let stack: GatewayStack;
let strict: GatewayStack['call'];
let nats: Awaited<ReturnType<typeof connect>>;
const policyCalls = [];
beforeAll(async () => {
  stack = await startGatewayStack();
  nats = await connect({ servers: stack.broker.url });
  const uploadPolicy = {
    allows: (caller, attachments) => {
      policyCalls.push([caller.ownerId, attachments]);
      return !attachments.some(({ name }) => name.endsWith('.exe'));
    },
  };
  const limits = { maxAttachments: 2, maxAttachmentBytes: 2 ** 20, attachmentTypes: ['text/*', 'Application/PDF'] };
  strict = callerAt((await stack.addGateway({ ...limits, uploadPolicy })).url);
});
afterAll(async () => {
  await nats.close();
  await stack.stop();
});

const wait = { prefer: 'wait=30' };
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const file = (bytes, name = 'notes.txt', type = 'text/plain') => new File([bytes], name, { type });
const large = (name?, type?) => file(randomBytes(600_000), name, type);

function form(files: File[], fields = {}, field = 'attachments') {
  const data = new FormData();
  // The files come first, as some clients send them.
  for (const each of files) data.append(field, each);
  for (const [name, value] of Object.entries({ clientRequestId: randomUUID(), taskType: 'files', ...fields })) {
    if (value !== undefined) data.append(name, value);
  }
  return data;
}

async function storedBlobBytes() {
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  return streams.find(({ config }) => /blob/i.test(config.name)).state.bytes;
}

it('hands each file to the task byte for byte, with its name intact', async () => {
  const contents = [randomBytes(3 * 2 ** 20), Buffer.from('\uFEFFZoë\r\n', 'utf16le'), Buffer.alloc(0)];
  const names = ['写真 1.png', 'C:\\Users\\zoë\\résumé.txt', 'empty.txt'];
  const raw = form(
    contents.map((bytes, n) => file(bytes, names[n])),
    { input: '{"é":1}', metadata: '{"app":"web"}' },
  );
  const { status, body } = await stack.call('/tasks', { raw, headers: wait });
  expect(status).toBe(201);
  const read = ['写真 1.png', 'résumé.txt', 'empty.txt'].map((name, n) => ({
    name,
    contentType: 'text/plain',
    sha256: sha256(contents[n]),
  }));
  expect(body.result).toEqual({ input: { é: 1 }, read });
  const task = (await stack.call(`/tasks/${body.taskId}`)).body;
  expect(task).toMatchObject({ metadata: { app: 'web' }, attachments: read });
});

it('reads an input that comes from a UTF-16 file, and ignores a file box left empty', async () => {
  const input = file(Buffer.from('\uFEFF{"name":"Zoë"}\r\n', 'utf16le'), 'input.json', 'application/json');
  const raw = form(
    [file('', '', 'application/octet-stream')],
    { input, metadata: '', conversationId: '' },
    'attachment',
  );
  expect((await stack.call('/tasks', { raw, headers: wait })).body.result).toEqual({
    input: { name: 'Zoë' },
    read: [],
  });
});

it('counts attachments in idempotency, and stores a repeat once', async () => {
  const fields = { clientRequestId: randomUUID() };
  const original = large();
  await stack.call('/tasks', { raw: form([original], fields), headers: wait });
  const before = await storedBlobBytes();
  const repeat = await stack.call('/tasks', { raw: form([original], fields, 'attachment') });
  expect(repeat).toMatchObject({ status: 200, body: { deduplicated: true } });
  for (const files of [[large()], [], [original, original]]) {
    expect((await stack.call('/tasks', { raw: form(files, fields) })).body.code).toBe('IDEMPOTENCY_CONFLICT');
  }
  expect(await storedBlobBytes()).toBe(before);
});

const multipart = (text, type = 'multipart/form-data; boundary=b') => ({
  raw: text,
  headers: { 'content-type': type },
});
it.each([
  ['filename="a %22b%22%0D%0A100%25.txt"', 'a _b___100%25.txt'],
  ['filename="a \\"b\\".txt"', 'a _b_.txt'],
  [`filename="resume.txt"; filename*=UTF-8''r%C3%A9sum%C3%A9.txt`, 'résumé.txt'],
  [`FILENAME*=iso-8859-1'fr'r%E9sum%E9.txt; filename=resume.txt`, 'résumé.txt'],
  [`filename*=UTF-8''two%0Alines.txt`, 'two_lines.txt'],
  [`filename="a; filename*=UTF-8''b.txt"`, `a; filename_=UTF-8''b.txt`],
  [`filename="a.txt"; filename*=UTF-8''`, 'a.txt'],
])('names the file of a part with %s', async (parameters, name) => {
  const part = (head, text) => `--b\r\nContent-Disposition: form-data; ${head}\r\n\r\n${text}\r\n`;
  const fields = part('name="clientRequestId"', randomUUID()) + part('name="taskType"', 'files');
  const { body } = await stack.call(
    '/tasks',
    multipart(`${fields}${part(`name="attachment"; ${parameters}`, 'a')}--b--`),
  );
  expect((await stack.call(`/tasks/${body.taskId}`)).body.attachments).toMatchObject([{ name }]);
});

const partHead = '--b\r\nContent-Disposition: form-data; name="attachment"; filename="a.txt"\r\n\r\n';

it.each([
  [
    'too large a file',
    () => ({ raw: form([large(), file(randomBytes(3 * 2 ** 20), 'big.txt')]) }),
    413,
    /"big\.txt" is at least 1\d{6} bytes; the limit is 1 MiB/,
  ],
  ['too many files', () => ({ raw: form([large(), large(), large()]) }), 400, 'the limit is 2'],
  [
    'a type that is not allowed',
    () => ({ raw: form([large('a.pdf', 'application/pdf'), large('a.png', 'image/png')]) }),
    400,
    'image/png',
  ],
  ["the host's policy", () => ({ raw: form([large('setup.exe')]) }), 400, 'not allowed'],
  [
    'too many files under another name',
    () => ({ raw: form([large(), large(), large()], {}, 'file') }),
    400,
    'the limit is 2',
  ],
  ['a missing field', () => ({ raw: form([large()], { taskType: undefined }) }), 422, 'taskType: is required'],
  ['an unknown task type', () => ({ raw: form([large()], { taskType: 'none' }) }), 400, '"none"'],
  ['a wrong input', () => ({ raw: form([large()], { taskType: 'strict' }) }), 422, 'input.name'],
  [
    'an input that is not JSON',
    () => ({ raw: form([large()], { input: '{name}' }) }),
    400,
    '"input" is not valid JSON',
  ],
  ['no boundary', () => multipart('x', 'multipart/form-data'), 400, 'Boundary not found'],
  ['another boundary', () => multipart('--c\r\n\r\nx\r\n--c--'), 400, 'multipart body cannot be read'],
  [
    'a body that ends inside a file',
    () => multipart(partHead + 'x'.repeat(600_000)),
    400,
    'multipart body cannot be read',
  ],
])('leaves nothing behind when it refuses an upload for %s', async (_name, options, status, cause) => {
  const before = await storedBlobBytes();
  const answer = await strict('/tasks', { ...options(), owner: 'careless' });
  expect(answer).toMatchObject({ status, body: { message: expect.stringMatching(cause) } });
  expect(await storedBlobBytes()).toBe(before);
  expect((await strict('/tasks', { owner: 'careless' })).body.tasks).toEqual([]);
});

it("shows the host's policy the caller and each file", async () => {
  expect((await strict('/tasks', { raw: form([file('hello')]), owner: 'dana' })).status).toBe(201);
  const attachment = { name: 'notes.txt', contentType: 'text/plain', sizeBytes: 5, sha256: sha256('hello') };
  expect(policyCalls.at(-1)).toEqual(['dana', [attachment]]);
});

it('stores a file while it arrives, and removes it when the client goes away', async () => {
  const before = await storedBlobBytes();
  const headers = { authorization: `Bearer ${await stack.token()}`, 'content-type': 'multipart/form-data; boundary=b' };
  const upload = httpRequest(`${stack.url}/api/v1/tasks`, { method: 'POST', headers }).on('error', () => {});
  upload.write(partHead + 'x'.repeat(4 * 2 ** 20));
  await expect.poll(storedBlobBytes, { timeout: 30_000 }).toBeGreaterThan(before + 2 ** 20);
  upload.destroy();
  await expect.poll(storedBlobBytes, { timeout: 30_000 }).toBe(before);
});

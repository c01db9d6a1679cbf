import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { startStack, type Stack } from '../support/stack.js';
import { eventually, newTrail } from '../survival/trail.js';
import { tasks } from './installation.js';

const MIB = 1024 * 1024;
/** Buffers lie outside the capped heap, so the peak of the whole process is held to a bound as well. */
const [HEAP_MIB, PEAK_MIB] = [192, 512];

let stack: Stack;
beforeAll(async () => {
  const env = { NODE_OPTIONS: `--max-old-space-size=${HEAP_MIB}` };
  stack = await startStack({ tasks, env, settings: { maxOperations: 5000, maxEvents: 40_000 } });
});
afterAll(() => stack.stop());

afterEach(async () => {
  for (const service of [...stack.gateways, ...stack.orchestrators, ...stack.workers]) {
    expect(service.running, service.logs.slice(-20).join('\n')).toBe(true);
    if (process.platform !== 'linux') continue;
    const peakKib = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${service.pid}/status`, 'utf8'))![1];
    expect(Number(peakKib) / 1024).toBeLessThan(PEAK_MIB);
  }
  expect(await stack.run('echo', 'still here')).toBe('still here');
});

/** Sends with no Content-Length, so that the gateway has to count, and stops at its answer. */
async function post(contentType: string, chunks: Iterable<string | Buffer>) {
  const headers = { authorization: `Bearer ${await stack.token()}`, 'content-type': contentType };
  return new Promise<{ status?: number; message: string }>((resolve, reject) => {
    const sending = request(
      `${stack.url}/api/v1/tasks`,
      { method: 'POST', headers, agent: false },
      async (response) => {
        const body = JSON.parse(Buffer.concat(await response.toArray()).toString());
        sending.destroy();
        resolve({ status: response.statusCode, message: JSON.stringify(body) });
      },
    );
    Readable.from(chunks).pipe(sending.on('error', reject));
  });
}

function* gibibyteAfter(start: string) {
  yield start;
  for (let count = 0; count < 16 * 1024; count++) yield Buffer.alloc(MIB / 16, 'x');
}

const JSON_TYPE = 'application/json';
const FORM = 'multipart/form-data; boundary=edge';
const creation = (input: string, id = 'big') => `{"clientRequestId":"${id}","taskType":"echo","input":${input}`;
const part = (name: string, more = '') => `--edge\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n`;
const fields = `${part('clientRequestId')}big\r\n${part('taskType')}echo\r\n`;
const file = part('attachments', '; filename="a.txt"');

it.each([
  ['a JSON body', JSON_TYPE, () => gibibyteAfter(creation('"')), /8 MiB/],
  ['nesting', JSON_TYPE, () => [creation('['.repeat(3 * MIB)), ']'.repeat(3 * MIB), '}'], /64/],
  ['an id', JSON_TYPE, () => [creation('1}', 'x'.repeat(4 * MIB))], /255/],
  ['an attachment', FORM, () => gibibyteAfter(fields + file), /50 MiB/],
  ['a form field', FORM, () => gibibyteAfter(fields + part('input')), /8 MiB/],
  [
    'attachments',
    FORM,
    () => [fields, `${file}x\r\n`.repeat(10_000), '--edge--\r\n'],
    /limit is 20|more than 52 parts/,
  ],
])('refuses %s past the limit, and names the limit', async (_, contentType, chunks, limit) => {
  const { status, message } = await post(contentType, chunks());
  expect([400, 413, 422]).toContain(status);
  expect(JSON.stringify({ ...JSON.parse(message), timestamp: undefined })).toMatch(limit);
});

async function errorOf(taskId: string) {
  const task = () => stack.request(`/tasks/${taskId}`).then(({ body }) => body);
  await eventually(async () => expect((await task()).status).not.toMatch(/ACCEPTED|RUNNING/), 120_000);
  return (await task()).error;
}

it.each(['step result', 'task result', 'data write', 'operations'])(
  'fails a task past the limit on %s',
  async (what) => {
    expect(await errorOf(await stack.create('greedy', { what }))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  },
);

// 40,000 writes of 8 KiB are more than the heap holds.
it.each([
  ['awaits', true],
  ['does not await', false],
])('ends a handler that writes without pause and %s its writes, and spares its neighbour', async (_, awaited) => {
  const trail = newTrail();
  const neighbour = await stack.create('gated', trail.input);
  const pid = await trail.reached('hold');

  const firehose = await stack.create('firehose', { bytes: 8192, awaited });
  expect(await stack.run('echo', 'meanwhile')).toBe('meanwhile');
  expect(await errorOf(firehose)).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  trail.open();
  await stack.result(neighbour);
  expect(trail.pids('hold')).toEqual([pid]);
});

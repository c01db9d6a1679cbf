import { once } from 'node:events';
import { connect as dialTcp, createServer, type AddressInfo } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { jetstreamManager, type StreamConfig } from '@nats-io/jetstream';
import { connect, headers, type NatsConnection } from '@nats-io/transport-node';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { defineTask } from '../../libs/durable/index.js';
import type { Stored } from '../../libs/store/index.js';
import { NatsBroker } from '../../libs/store/nats/nats-broker.js';
import { startTestBroker, type TestBroker } from '../support/broker.js';
import { startLocalStack } from '../support/local-stack.js';
import { storeOf } from '../support/store.js';
import { eventually } from '../survival/trail.js';

let server: TestBroker;
let admin: NatsConnection;

const dial = (servers = server.url) => connect({ servers, reconnect: false });
const texts = (page: Stored[]) => page.map(({ data }) => data.toString()).join('');

beforeAll(async () => {
  server = await startTestBroker();
  admin = await dial();
});
afterAll(async () => {
  await admin.close();
  await server.stop();
});

async function logNamed(name: string, batchUrl?: string) {
  const broker = new NatsBroker(await dial(), await dial(batchUrl), 1);
  onTestFinished(() => broker.close());
  await broker.ensureStream({ name, subjects: [`${name}.>`], kind: 'log' });
  return broker;
}

/** Resolves once the mirror answers direct reads of its origin. */
async function mirror(origin: string, limits: Partial<StreamConfig> = {}) {
  const name = `${origin}_mirror`;
  await (await jetstreamManager(admin)).streams.add({ name, mirror: { name: origin }, ...limits });
  await eventually(async () => {
    const reply = await admin.request(`$JS.API.DIRECT.GET.${origin}`, '{"next_by_subj":">","seq":1}');
    expect(reply.headers?.get('Nats-Stream')).toBe(name);
  });
}

it('reads a whole log beside a mirror that keeps only its last message', async () => {
  const broker = await logNamed('short');
  for (const text of 'abcd') await broker.append('short.a', text);
  await mirror('short', { max_msgs_per_subject: 1 });
  for (let round = 0; round < 100; round++) {
    expect(texts(await broker.read('short', 'short.a', 1, 10))).toBe('abcd');
    expect((await broker.next('short', 'short.a', 1))?.sequence).toBe(1);
    expect(await broker.count('short', 'short.a')).toBe(4);
  }
});

it('neither revives what only a mirror has, nor misses what it lacks', async () => {
  const broker = await logNamed('stale');
  for (const subject of ['removed', 'kept']) await broker.append(`stale.${subject}`, subject);
  await mirror('stale');
  await eventually(async () => expect((await broker.streamSize('stale_mirror')).messages).toBe(2));
  await broker.purge('stale', 'stale.removed');
  await broker.purge('stale_mirror', 'stale.kept');
  for (let round = 0; round < 50; round++) {
    expect(await broker.last('stale', 'stale.removed')).toBeUndefined();
    expect(await broker.read('stale', 'stale.removed', 1, 10)).toEqual([]);
    expect((await broker.last('stale', 'stale.kept'))?.sequence).toBe(2);
  }
});

it('finds the last message of a stream whose newest was removed', async () => {
  const broker = await logNamed('trimmed');
  for (const subject of 'abc') await broker.append(`trimmed.${subject}`, subject);
  await broker.remove('trimmed', 3);
  expect((await broker.last('trimmed', '>'))?.sequence).toBe(2);
});

/** Passes everything between a client and the server, but for the messages whose body `loses` picks. */
async function lossyProxy(loses: (body: string) => boolean) {
  const proxy = createServer((client) => {
    const target = dialTcp(server.port, '127.0.0.1');
    let unread = '';
    client.on('error', () => target.destroy()).pipe(target);
    target.on('error', () => client.destroy()).on('close', () => client.destroy());
    target.setEncoding('latin1').on('data', (data: string) => {
      for (unread += data; unread.includes('\r\n');) {
        const line = unread.slice(0, unread.indexOf('\r\n') + 2);
        const end = line.length + (/^H?MSG /.test(line) ? Number(line.split(' ').at(-1)) + 2 : 0);
        if (unread.length < end) return;
        const frame = unread.slice(0, end);
        unread = unread.slice(end);
        if (!loses(frame.split('\r\n').at(-2)!)) client.write(frame, 'latin1');
      }
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return `nats://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
}

it.each([
  ['a', 1],
  ['b', 1],
  ['d', 1],
  ['c', Infinity],
])('leaves no hole when message %s of a batch is lost %d times', async (lost, times) => {
  let losses = 0;
  const name = `lossy-${lost}`;
  const broker = await logNamed(name, await lossyProxy((body) => body === lost && losses++ < times));
  for (const text of 'abcd') await broker.append(`${name}.a`, text);
  expect(texts(await broker.read(name, `${name}.a`, 1, 10))).toBe('abcd');
  expect(losses).toBeGreaterThan(0);
});

it.each(['read', 'last'] as const)('keeps its connections when 200 large logs are asked for by %s', async (call) => {
  const broker = await logNamed(call);
  for (let count = 0; count < 2; count++) await broker.append(`${call}.a`, Buffer.alloc(600_000));
  const reads = Array.from({ length: 200 }, async () =>
    call === 'read' ? (await broker.read(call, 'read.a', 1, 10)).at(-1) : broker.last(call, 'last.a'),
  );
  const sequences = Promise.all(reads.map(async (read) => (await read)?.sequence));
  await nextTurn();
  await nextTurn();
  // A busy service reads nothing for a moment, while the answers pile up in NATS.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  expect(new Set(await sequences)).toEqual(new Set([2]));
});

it('takes a key that a key-value client deleted to be absent', async () => {
  const echo = defineTask({ type: 'echo', run: async (input: unknown) => input });
  const stack = await startLocalStack({ broker: server, tasks: [echo], retention: true });
  onTestFinished(() => stack.stop());
  const { names, catalog, tasks } = await storeOf(stack.settings);
  const deleteKey = (subject: string) => {
    const marker = headers();
    marker.set('KV-Operation', 'DEL');
    return admin.request(subject, '', { headers: marker });
  };
  const [deleted, kept] = [await stack.create('echo', 1), await stack.create('echo', 2)];
  await eventually(async () => expect((await tasks.get(deleted))?.end).toBeDefined());

  await deleteKey(names.registry.prefix + deleted);
  for (const path of ['/tasks', '/tasks?taskType=echo']) {
    const { status, body } = await stack.request(path);
    expect([status, body.tasks?.map(({ taskId }: { taskId: string }) => taskId)]).toEqual([200, [kept]]);
  }
  expect((await stack.request(`/tasks/${deleted}`)).status).toBe(404);

  await deleteKey(`${names.catalog.prefix}worker.gone`);
  catalog.publishChange();
  expect((await catalog.view()).workers).toHaveLength(1);
  expect(await stack.run('echo', 3)).toBe(3);

  await deleteKey(`${names.catalog.prefix}note`);
  expect((await catalog.bucket().create('note', {})).created).toBe(true);
  expect(stack.logs.filter((line) => /"level":("error"|50)/.test(line))).toEqual([]);
});

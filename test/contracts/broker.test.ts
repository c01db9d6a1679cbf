import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  BrokerUnavailableError,
  MissingStreamError,
  type Broadcast,
  type Broker,
  type Delivery,
  type Stored,
  type StreamSpec,
} from '../../libs/store/broker.js';
import { NatsBroker } from '../../libs/store/nats/nats-broker.js';
import { brokerInMemory } from '../simulation/real-time.js';
import { startTestBroker, type TestBroker } from '../support/broker.js';
import { startFaultProxy } from '../support/fault-proxy.js';

const LONG_MS = 600_000;
let server: TestBroker;
let streams = 0;

beforeAll(async () => void (server = await startTestBroker()));
afterAll(() => server.stop());

const dial = () => connect({ servers: server.url });
const connectToServer = async () => new NatsBroker(await dial(), await dial(), 1);
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
const text = (message: Pick<Stored, 'data'> | undefined) => message?.data.toString();

describe.each<[string, () => Broker | Promise<Broker>]>([
  ['nats-server', connectToServer],
  ['the broker in memory', brokerInMemory],
])('%s', (_, open) => {
  async function start(kind: StreamSpec['kind'], more: (name: string) => Partial<StreamSpec> = () => ({})) {
    const broker = await open();
    onTestFinished(() => broker.close());
    const name = `s${++streams}`;
    const spec = { name, subjects: [`${name}.>`], kind, ...more(name) };
    await broker.ensureStream(spec);
    const fill = async (...subjects: string[]) => {
      for (const [index, subject] of subjects.entries()) await broker.append(`${name}.${subject}`, String(index + 1));
    };
    const consume = (credit: number, ackWaitMs = LONG_MS, filter = `${name}.a`) => {
      const got: Delivery[] = [];
      const consumer = broker.consume({ stream: name, name: 'c', filter, ackWaitMs }, (delivery) => {
        consumer.want(credit - got.push(delivery));
      });
      consumer.want(credit);
      const nth = async (count: number) => (
        await eventually(() => expect(got[count - 1]).toBeDefined()),
        got[count - 1]!
      );
      return { consumer, got, nth };
    };
    return { broker, name, spec, fill, consume, a: `${name}.a`, all: `${name}.>` };
  }

  it("fences a write on its own subject's last sequence, which a purge takes back to 0", async () => {
    const { broker, name, a } = await start('log');
    expect(await broker.append(a, 'x', { expect: 0 })).toBe(1);
    expect(await broker.append(`${name}.b`, 'x', { expect: 0 })).toBe(2);
    expect(await broker.append(a, 'x', { expect: 0 })).toBeUndefined();
    expect(await broker.append(a, 'x', { expect: 2 })).toBeUndefined();
    expect(await broker.append(a, 'x', { expect: 1 })).toBe(3);
    await broker.purge(name, a);
    expect(await broker.append(a, 'x', { expect: 3 })).toBeUndefined();
    expect(await broker.append(a, 'x', { expect: 0 })).toBe(4);
  });

  it('fences a write on another subject', async () => {
    const { broker, name, fill, a } = await start('log');
    await fill('tag', 'a');
    const expectOn = `${name}.tag`;
    expect(await broker.append(a, 'x', { expect: 2, expectOn })).toBeUndefined();
    expect(await broker.append(a, 'x', { expect: 1, expectOn })).toBe(3);
    await broker.purge(name, expectOn);
    expect(await broker.append(a, 'x', { expect: 1, expectOn })).toBeUndefined();
  });

  it('stores a message id once, even across a purge', async () => {
    const { broker, name, a } = await start('log');
    expect(await broker.append(a, 'first', { messageId: 'm' })).toBe(1);
    expect(await broker.append(a, 'second', { messageId: 'm' })).toBe(1);
    expect(text(await broker.last(name, a))).toBe('first');
    await broker.purge(name, a);
    expect(await broker.append(a, 'third', { messageId: 'm' })).toBe(1);
    expect(await broker.last(name, a)).toBeUndefined();
  });

  it('reads by subject, wildcard and sequence', async () => {
    const { broker, name, fill, a, all } = await start('log');
    await fill('a', 'b.x', 'a', 'c.x', 'a', 'b.y');
    expect(await broker.last(name, a)).toMatchObject({ subject: a, sequence: 5, at: expect.closeTo(Date.now(), -6) });
    expect(text(await broker.last(name, `${name}.*.x`))).toBe('4');
    expect(text(await broker.next(name, a, 0))).toBe('1');
    expect(text(await broker.next(name, `${name}.b.*`, 3))).toBe('6');
    expect(await broker.next(name, a, 6)).toBeUndefined();
    expect((await broker.read(name, a, 2, 10)).map(text)).toEqual(['3', '5']);
    expect((await broker.read(name, all, 0, 2)).map(text)).toEqual(['1', '2']);
    expect(await broker.read(name, a, 99, 10)).toEqual([]);
    const before = await Promise.all([1, 2, 3, 4, 5, 7, 8].map((sequence) => broker.previous(name, a, sequence)));
    // The last asks beyond the stream's end, as any request does of a replica that lags.
    expect(before.map(text)).toEqual([undefined, '1', '1', '3', '3', '5', undefined]);
    expect(await broker.previous(name, `${name}.c.x`, 4)).toBeUndefined();
    const counts = await Promise.all([a, all, `${name}.c.*`, `${name}.z`].map((filter) => broker.count(name, filter)));
    expect(counts).toEqual([3, 6, 1, 0]);
  });

  it('removes and purges only what is named, and does not mind what is gone', async () => {
    const { broker, name, fill, all } = await start('log');
    await fill('a', 'b.x', 'a', 'b.y', 'c');
    for (const sequence of [3, 3, 1, 1, 99]) await broker.remove(name, sequence);
    await broker.purge(name, `${name}.b.*`);
    await broker.purge(name, `${name}.b.*`);
    expect((await broker.read(name, all, 0, 10)).map(text)).toEqual(['5']);
    expect(await broker.streamSize(name)).toMatchObject({ messages: 1, lastSequence: 5 });
  });

  it('keeps one message for each key of a bucket, for as long as its time to live', async () => {
    const { broker, name, fill, a, all } = await start('bucket');
    await fill('a', 'b', 'a');
    await broker.remove(name, 1);
    expect((await broker.read(name, all, 0, 10)).map(text)).toEqual(['2', '3']);
    await broker.append(a, 'brief', { ttlMs: 1000 });
    await eventually(async () => expect((await broker.read(name, all, 0, 10)).map(text)).toEqual(['2']));
  });

  it('starts at its first sequence, and republishes with the sequence before on the subject', async () => {
    const { broker, name, spec, fill } = await start('log', (name) => ({
      firstSequence: 1e10,
      republish: { from: `${name}.*`, to: `live${name}.{{wildcard(1)}}` },
    }));
    const heard: Broadcast[] = [];
    broker.listen(`live${name}.a`, (message) => heard.push(message));
    await fill('a', 'b', 'a');
    await broker.ensureStream(spec);
    broker.broadcast(`live${name}.a`, 'hint');
    await eventually(() => expect(heard).toHaveLength(3));
    expect(
      heard.map((message) => [text(message), message.subject, message.sequence, message.previousSequence]),
    ).toEqual([
      ['1', `${name}.a`, 1e10, 0],
      ['3', `${name}.a`, 1e10 + 2, 1e10],
      ['hint', `live${name}.a`, 0, 0],
    ]);
  });

  it('tells a missing stream from an empty one', async () => {
    const { broker, name, a } = await start('log');
    await broker.deleteStream(name);
    await broker.deleteStream(name);
    await broker.purge(name, a);
    await expect(broker.last(name, a)).rejects.toThrow(MissingStreamError);
    await expect(broker.next(name, a, 0)).rejects.toThrow(MissingStreamError);
    await expect(broker.streamSize(name)).rejects.toThrow(MissingStreamError);
    await expect(broker.append(a, 'x')).rejects.toThrow(BrokerUnavailableError);
  });

  it('delivers no more than was asked for, and drops an item of a queue when it is acknowledged', async () => {
    const { broker, name, fill, consume, all } = await start('queue');
    await fill('a', 'a', 'a');
    expect(await broker.backlog(name, 'c')).toBeUndefined();
    const { nth, got } = consume(2);
    await nth(2);
    expect(got.map((delivery) => [text(delivery), delivery.sequence, delivery.count])).toEqual([
      ['1', 1, 1],
      ['2', 2, 1],
    ]);
    await eventually(async () =>
      expect(await broker.backlog(name, 'c')).toEqual({ waiting: 1, delivered: 2, deliveries: 2, pulls: 0 }),
    );
    got[0]!.ack();
    await eventually(async () => expect((await broker.read(name, all, 0, 10)).map(text)).toEqual(['2', '3']));
  });

  it('tells whether a consumer is asked for more', async () => {
    const { broker, name, consume } = await start('queue');
    consume(1);
    await eventually(async () => expect((await broker.backlog(name, 'c'))?.pulls).toBeGreaterThan(0));
  });

  it('purges a subject up to a sequence', async () => {
    const { broker, name, fill, a, all } = await start('log');
    await fill('a', 'b', 'a', 'a');
    await broker.purge(name, a, 4);
    expect((await broker.read(name, all, 0, 10)).map(text)).toEqual(['2', '4']);
  });

  it('delivers again on request, and takes an acknowledgement from an earlier delivery', async () => {
    const { broker, name, fill, consume, a } = await start('queue');
    await fill('a');
    const { nth } = consume(5);
    (await nth(1)).retry(0);
    (await nth(2)).retry(20);
    expect(await nth(3)).toMatchObject({ sequence: 1, count: 3 });
    (await nth(1)).ack();
    await eventually(async () => expect(await broker.last(name, a)).toBeUndefined());
  });

  it('gives an item whose lease ran out to another client, and nothing to one that withdrew', async () => {
    const { fill, consume } = await start('queue');
    await fill('a');
    const first = consume(5, 500);
    await first.nth(1);
    await first.consumer.withdraw();
    const had = first.got.length;
    expect(await consume(1, 500).nth(1)).toMatchObject({ sequence: 1, count: had + 1 });
    expect(first.got).toHaveLength(had);
  });

  it("skips a bucket's overwritten records", async () => {
    const { fill, consume, all } = await start('bucket');
    await fill('a', 'b', 'a');
    const { nth, got } = consume(5, LONG_MS, all);
    await nth(2);
    expect(got.map(text)).toEqual(['2', '3']);
  });

  it('fires a timer once, an overdue one too, unless it was replaced or purged', async () => {
    const { broker, name, consume, a } = await start('queue');
    const arm = (key: string, data: string, inMs: number) =>
      broker.append(`${name}.timer.${key}`, data, { schedule: { at: Date.now() + inMs, target: a } });
    await arm('one', 'replaced', LONG_MS);
    await arm('two', 'purged', LONG_MS);
    await broker.purge(name, `${name}.timer.two`);
    await arm('three', 'overdue', -LONG_MS);
    await arm('one', 'soon', 50);
    const { nth, got } = consume(5);
    await nth(2);
    expect(got.map(text).sort()).toEqual(['overdue', 'soon']);
    await eventually(async () => expect(await broker.count(name, `${name}.timer.*`)).toBe(0));
  });
});

describe('what one turn of the event loop sends', () => {
  async function start() {
    const broker = await connectToServer();
    onTestFinished(() => broker.close());
    const name = `s${++streams}`;
    await broker.ensureStream({ name, subjects: [`${name}.>`], kind: 'log' });
    return { broker, name, stored: async () => (await broker.read(name, '>', 0, 100)).map(({ data }) => data) };
  }

  it('arrives whole and in order, as text or bytes, with headers or without', async () => {
    const { broker, name, stored } = await start();
    const values = [
      '',
      'é👋',
      '\ud83d',
      '\udc4b',
      '\r\nPUB x 0\r\n\r\n',
      Buffer.from([0, 255, 13, 10]),
      'x'.repeat(70_000),
    ];
    const twice = [...values, ...values];
    const options = (index: number) => (index < values.length ? {} : { messageId: `№${index}` });
    await Promise.all(twice.map((data, index) => broker.append(`${name}.ü`, data, options(index))));
    expect(await stored()).toEqual(twice.map((data) => Buffer.from(data)));
  });

  it('leaves out only the message for which NATS would close the connection', async () => {
    const { broker, name, stored } = await start();
    const full = 'é'.repeat(broker.maxPayloadBytes / 2);
    await Promise.all([
      expect(broker.append(`${name}.a b`, '')).rejects.toThrow('is not a subject'),
      expect(broker.append(`${name}.a\r\n`, '')).rejects.toThrow('is not a subject'),
      expect(broker.append(`${name}.a`, `${full}.`)).rejects.toThrow('max_payload'),
      expect(broker.append(`${name}.a`, full, { expect: 0 })).rejects.toThrow('max_payload'),
      broker.append(`${name}.a`, 'kept'),
    ]);
    expect((await stored()).map(String)).toEqual(['kept']);
  });
});

describe('the connection for batch reads', () => {
  async function start() {
    const proxy = await startFaultProxy(server.url);
    const batches = await connect({ servers: proxy.url, reconnectTimeWait: 10, maxReconnectAttempts: -1 });
    const broker = new NatsBroker(await dial(), batches, 1);
    onTestFinished(() => broker.close().then(() => proxy.close()));
    const name = `s${++streams}`;
    await broker.ensureStream({ name, subjects: [name], kind: 'log' });
    await broker.append(name, '1');
    const read = async () => (await broker.read(name, name, 0, 10)).map(text);
    return { proxy, batches, read, append: (data: string) => broker.append(name, data) };
  }

  it('holds up no write, and passes a read that it loses to the main one', async () => {
    const { proxy, read, append } = await start();
    proxy.silence();
    const reading = read();
    expect(await append('2')).toBe(2);
    proxy.cut();
    expect(await reading).toEqual(['1', '2']);
  });

  it('is not needed while it is down, and is used again once it is back', async () => {
    const { proxy, batches, read } = await start();
    proxy.faults = () => ({ refuse: true });
    proxy.cut();
    await eventually(() => expect(proxy.exchanges.length).toBeGreaterThan(1));
    expect(await read()).toEqual(['1']);

    proxy.faults = () => undefined;
    const received = batches.stats().inMsgs;
    await eventually(async () => {
      expect(await read()).toEqual(['1']);
      expect(batches.stats().inMsgs).toBeGreaterThan(received);
    });
  });
});

describe('answers that only a cluster gives', () => {
  /** A subscriber stands in for JetStream on the subject. The last answer repeats. */
  async function answering(subject: string, ...answers: object[]) {
    const connection = await dial();
    const broker = new NatsBroker(connection, await dial(), 1);
    onTestFinished(() => broker.close());
    connection.subscribe(subject, {
      callback: (_, message) => void message.respond(JSON.stringify(answers.length > 1 ? answers.shift() : answers[0])),
    });
    return broker;
  }
  const refusal = (code: number) => ({ error: { code: 400, err_code: code, description: 'refused' } });

  it('repeats a write until the rival in flight is decided', async () => {
    const broker = await answering(
      'undecided',
      refusal(10164),
      refusal(10158),
      { seq: 7 },
      refusal(10164),
      refusal(10071),
    );
    expect(await broker.append('undecided', 'x', { expect: 6 })).toBe(7);
    expect(await broker.append('undecided', 'x', { expect: 6 })).toBeUndefined();
  });

  it('gives up on a write that stays undecided', async () => {
    const broker = await answering('stuck', refusal(10164));
    await expect(broker.append('stuck', 'x', { expect: 6 })).rejects.toThrow(BrokerUnavailableError);
  });
});

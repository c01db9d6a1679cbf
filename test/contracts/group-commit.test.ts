import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { BrokerUnavailableError, type Broker, type Delivery, type StreamSpec } from '../../libs/store/broker.js';
import { GroupAck } from '../../libs/store/flow/group-ack.js';
import { GroupCommit, type Write } from '../../libs/store/group-commit.js';
import { batchesPay, measureBatches } from '../../libs/store/nats/batch-probe.js';
import { NatsBroker } from '../../libs/store/nats/nats-broker.js';
import { readThrough } from '../../libs/store/subject-reader.js';
import { Random } from '../simulation/random.js';
import { brokerInMemory } from '../simulation/real-time.js';
import { startTestBroker, type TestBroker } from '../support/broker.js';

let server: TestBroker;
let streams = 0;

beforeAll(async () => void (server = await startTestBroker({ syncInterval: 'always' })));
afterAll(() => server.stop());

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
const times = <Value>(length: number, make: (index: number) => Value) => Array.from({ length }, (_, at) => make(at));

async function grouping(url = server.url) {
  const broker = new NatsBroker(await connect({ servers: url }), await connect({ servers: url }), 1);
  broker.publisher.smallestBatch = 2;
  onTestFinished(() => broker.close());
  return broker;
}

async function streamOn(broker: Broker, kind: StreamSpec['kind'] = 'log') {
  const name = `s${++streams}`;
  const republish = { from: `t.${name}.*`, to: `live.${name}.{{wildcard(1)}}` };
  await broker.ensureStream({ name, subjects: [`t.${name}.>`], kind, republish });
  const contents = async () => (await broker.read(name, '>', 0, 10_000)).map((each) => `${each.sequence} ${each.data}`);
  return { name, to: (key: string | number) => `t.${name}.${key}`, contents };
}

describe.each<[string, () => Broker | Promise<Broker>]>([
  ['nats-server', grouping],
  ['the broker in memory', () => brokerInMemory(2)],
])('writes that are grouped on %s', (_, open) => {
  it.each(['log', 'bucket'] as const)('have the outcomes and order of single writes, in a %s', async (kind) => {
    const random = new Random(kind.length);
    const [broker, reference] = [await open(), brokerInMemory()];
    const [grouped, single] = [await streamOn(broker, kind), await streamOn(reference, kind)];
    const heads = new Map<number, number>();
    for (const troubleRate of [0, 0.03, 0.3, 0, 0.03]) {
      const writes = times(40, (index) => {
        const key = random.chance(troubleRate) ? 0 : index;
        const expect = random.chance(troubleRate) ? 9999 : (heads.get(key) ?? 0);
        const messageId = random.chance(troubleRate) ? 'again' : random.hex(8);
        return { key, data: random.hex(8), options: random.chance(0.7) ? { expect } : { messageId } };
      });
      const expected = [];
      for (const { key, data, options } of writes) expected.push(await reference.append(single.to(key), data, options));
      const outcomes = await Promise.all(writes.map((w) => broker.append(grouped.to(w.key), w.data, w.options)));
      expect(outcomes).toEqual(expected);
      for (const { key } of writes) heads.set(key, (await reference.last(single.name, single.to(key)))?.sequence ?? 0);
    }
    expect(await grouped.contents()).toEqual(await single.contents());
  });

  it('let finished items leave the front of their queue by one purge, and take no other item along', async () => {
    const broker = await open();
    const { name, to, contents } = await streamOn(broker, 'queue');
    await broker.append(to('other'), 'other');
    await Promise.all(times(20, (at) => broker.append(to('queue'), `item ${at}`)));
    const acks = new GroupAck(broker, name, to('queue'));
    const [got, singly]: [Delivery[], number[]] = [[], []];
    const spec = { stream: name, name: 'c', filter: to('queue'), ackWaitMs: 600_000 };
    broker.consume(spec, (delivery) => got.length < 20 && got.push(delivery)).want(20);
    await eventually(() => expect(got).toHaveLength(20));
    for (const [at, delivery] of got.entries()) {
      if (at !== 10) acks.wrap({ ...delivery, ack: () => (singly.push(at), delivery.ack()) }).ack();
    }
    await eventually(async () => expect(await contents()).toEqual(['1 other', '12 item 10']));
    expect(singly).toEqual(times(9, (at) => 11 + at));
    await eventually(async () => expect(await broker.backlog(name, 'c')).toMatchObject({ waiting: 0, delivered: 1 }));
  });
});

describe('a batch on nats-server', () => {
  it('carries the waiting writes of one stream, with their timers', async () => {
    const broker = await grouping();
    const [queue, log] = [await streamOn(broker, 'queue'), await streamOn(broker)];
    const all = vi.spyOn(broker.publisher, 'all');
    const schedule = { at: Date.now(), target: queue.to('due') };
    await Promise.all([
      ...times(3, (at) => broker.append(queue.to(at), 'timer', { schedule })),
      ...times(5, (at) => broker.append(log.to(at), 'x')),
    ]);
    expect(all.mock.settledResults.map(({ value }) => value)).toEqual([3, 5]);
    await eventually(async () => expect(await broker.count(queue.name, queue.to('due'))).toBe(3));
  });

  it('is sent singly to a stream that takes no batches', async () => {
    const broker = await grouping();
    await broker.api.call('STREAM.CREATE.plain', { name: 'plain', subjects: ['t.plain.>'] });
    const sequences = times(20, (at) => at + 1);
    expect(await Promise.all(sequences.map((at) => broker.append(`t.plain.${at}`, 'x')))).toEqual(sequences);
  });

  it('does not fail with a write that is too large for the server', async () => {
    const broker = await grouping();
    const { to } = await streamOn(broker);
    const outcomes = await Promise.allSettled(
      ['a', 'x'.repeat(2 ** 21), 'b'].map((data) => broker.append(to(1), data)),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  });

  it('reaches no listener or consumer until the server has shown that it is synced', async () => {
    const [writer, reader] = [await grouping(), await grouping()];
    const { name, to } = await streamOn(writer);
    const heard: string[] = [];
    reader.listen(`live.${name}.*`, ({ data }) => heard.push(`broadcast ${data}`));
    const spec = { stream: name, name: 'c', filter: to('*'), ackWaitMs: 600_000 };
    reader.consume(spec, ({ data }) => heard.push(`delivery ${data}`)).want(10);
    await writer.append(to(0), 'alone');
    await eventually(() => expect(heard).toContain('delivery alone'));

    let answer = () => {};
    const held = new Promise<void>((resolve) => (answer = resolve));
    const call = reader.api.call.bind(reader.api);
    vi.spyOn(reader.api, 'call').mockImplementation((...request) => held.then(() => call(...request)));
    heard.length = 0;
    await Promise.all(['a', 'b'].map((data) => writer.append(to(data), data)));
    await writer.append(to(0), 'c');
    await eventually(async () => expect((await writer.backlog(name, 'c'))?.delivered).toBe(4));
    await reader.count(name, '>');
    expect(heard).toEqual([]);

    answer();
    await eventually(() => expect(heard).toHaveLength(6));
    expect(heard.filter((each) => each.startsWith('b'))).toEqual(['broadcast a', 'broadcast b', 'broadcast c']);
    expect(heard.filter((each) => each.startsWith('d'))).toEqual(['delivery a', 'delivery b', 'delivery c']);
  });

  it('keeps every acknowledged write when the server is killed among batches', async () => {
    const own = await startTestBroker({ syncInterval: 'always' });
    onTestFinished(() => own.stop());
    const broker = await grouping(own.url);
    const { name, to } = await streamOn(broker);
    const acknowledged: string[] = [];
    const writers = times(50, async (key) => {
      for (let head = 0; ;) {
        head = (await broker.append(to(key), 'x', { expect: head }))!;
        acknowledged.push(`${to(key)} ${head}`);
      }
    });
    const ended = Promise.allSettled(writers);
    await eventually(() => expect(acknowledged.length).toBeGreaterThan(300));
    await own.kill();
    broker.disconnected();
    await ended;
    await own.restart();
    const after = await grouping(own.url);
    const stored: string[] = [];
    for await (const page of readThrough(after, name, '>', 1, (await after.streamSize(name)).lastSequence)) {
      stored.push(...page.map(({ subject, sequence }) => `${subject} ${sequence}`));
    }
    expect(stored.slice(0, acknowledged.length)).toEqual(acknowledged);
  });
});

describe('the choice of batches', () => {
  it.each([
    ['each write is synced, and a batch six times', 0.5, 4.5, true],
    ['each write is synced, in a batch too', 0.5, 53, false],
    ['nothing is synced, and a batch is staged in files', 0.012, 1.9, false],
    ['the clock is too coarse to tell', 0, 0, false],
  ])('follows what was measured where %s', (_, singleMs, batchMs, pays) => {
    const disturbed = (ms: number) => [ms, ms + 40, ms, ms + 9, ms];
    expect(batchesPay(disturbed(singleMs), disturbed(batchMs))).toBe(pays);
  });

  it('is measured without leaving a message behind', async () => {
    const broker = await grouping();
    const { name, to } = await streamOn(broker);
    await measureBatches(broker.publisher, broker.api, { stream: name, subject: to('probe'), data: 'x' });
    const { messages, lastSequence } = await broker.streamSize(name);
    expect([messages, lastSequence > 100]).toEqual([0, true]);
  });
});

it('fails the writes behind a batch that timed out, and none behind one that was refused at once', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  for (const [tookMs, behind] of [
    [5000, 'rejected'],
    [10, 'fulfilled'],
  ] as const) {
    const failing = (writes: readonly Write[]) =>
      new Promise<number>((resolve, reject) => {
        setTimeout(() => (writes[0]?.data === 'first' ? reject(new BrokerUnavailableError('')) : resolve(1)), tookMs);
      });
    const groups = new GroupCommit({ smallestBatch: 1, all: failing, one: (write) => failing([write]) });
    const first = Promise.allSettled([groups.append('t.s.a', 'first')]);
    await vi.advanceTimersByTimeAsync(1);
    const second = Promise.allSettled([groups.append('t.s.a', 'second')]);
    await vi.runAllTimersAsync();
    expect([(await first)[0]?.status, (await second)[0]?.status]).toEqual(['rejected', behind]);
  }
});

it('has a small round wait for company only just after large ones', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const rounds: number[] = [];
  const store = (size: number) => (rounds.push(size), new Promise<number>((done) => setTimeout(done, 4, 1000)));
  const groups = new GroupCommit({ smallestBatch: 6, all: ({ length }) => store(length), one: () => store(1) });
  const write = async (count: number, thenMs: number) => {
    times(count, () => groups.append('t.s.a', 'x'));
    await vi.advanceTimersByTimeAsync(thenMs);
  };
  await write(40, 10);
  for (let part = 0; part < 4; part++) await write(10, 1);
  await write(0, 1000);
  await write(1, 1);
  expect(rounds).toEqual([40, 40, 1]);
});

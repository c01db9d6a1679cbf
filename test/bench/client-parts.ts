import { strictEqual } from 'node:assert';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, type Msg, type NatsConnection } from '@nats-io/transport-node';
import { headersOf } from '../../libs/store/nats/message.js';
import { NatsBroker } from '../../libs/store/nats/nats-broker.js';
import { Outbox } from '../../libs/store/nats/outbox.js';
import { freePort } from '../support/free-port.js';
import { ProcessGroup } from './process-group.js';
import { figure, inFlight, median } from './statistics.js';

const WIDTH = 64;
const CALLS = 4000;
const PAGE = 20;
const DATA = 'x'.repeat(400);
const HEADERS = ['Nats-Stream', 'Nats-Subject', 'Nats-Sequence', 'Nats-Last-Sequence'];

type Run = () => Promise<unknown>;

interface Part {
  name: string;
  theirsName: string;
  /** Not measured. */
  before?: Run;
  ours: Run;
  theirs: Run;
}

const many = (call: (index: number) => Promise<unknown>, calls = CALLS): Promise<unknown> =>
  inFlight(WIDTH, (index) => index < calls, call);

async function partsOn(dial: () => Promise<NatsConnection>): Promise<Part[]> {
  const [connection, forOutbox] = [await dial(), await dial()];
  const broker = new NatsBroker(await dial(), await dial(), 1);
  const [client, manager] = [jetstream(connection), await jetstreamManager(connection)];
  await broker.ensureStream({
    name: 'log',
    subjects: ['log.>'],
    kind: 'log',
    republish: { from: 'log.*', to: 'live' },
  });
  await broker.ensureStream({ name: 'KV_b', subjects: ['b.>'], kind: 'bucket' });
  await broker.ensureStream({ name: 'work', subjects: ['work.>'], kind: 'queue' });
  await broker.append('b.key', DATA);
  await many(() => broker.append('log.page', DATA), PAGE);
  const spec = { stream: 'work', name: 'c', filter: 'work.item', ackWaitMs: 60_000 };
  const made = broker.consume(spec, () => undefined);
  while (!made.healthy) await broker.backlog('work', 'c');
  await made.stop();
  let subjects = 0;

  const live = (open: (message: Msg) => (name: string) => string): Run => {
    return async () => {
      const subscription = connection.subscribe('live', { max: CALLS });
      for (let sent = 0; sent < CALLS; sent++) connection.publish('log.live', DATA);
      for await (const message of subscription) strictEqual(HEADERS.map(open(message)).includes(''), false);
    };
  };
  // Each answer is followed by a few awaits before the next request, as in the services.
  const chatter = (send: (subject: string, reply: string) => void): Run => {
    return async () => {
      const waiting = new Map<string, () => void>();
      const callback = (_: unknown, { subject }: Msg): void => waiting.get(subject)?.();
      const subscription = forOutbox.subscribe('answer.*', { callback });
      await many(async (index) => {
        for (let hops = index % 8; hops > 0; hops--) await Promise.resolve();
        await new Promise<void>((resolve) => {
          waiting.set(`answer.${index}`, resolve);
          send(`log.${subjects++}`, `answer.${index}`);
        });
      });
      subscription.unsubscribe();
    };
  };
  const outbox = new Outbox(forOutbox);

  return [
    {
      name: 'A fenced write',
      theirsName: '`publish`',
      ours: () => many(() => broker.append(`log.${subjects++}`, DATA, { expect: 0 })),
      theirs: () => many(() => client.publish(`log.${subjects++}`, DATA, { expect: { lastSubjectSequence: 0 } })),
    },
    {
      name: 'Reading a record',
      theirsName: '`direct.getMessage`',
      ours: () => many(async () => strictEqual((await broker.last('KV_b', 'b.key'))?.sequence, 1)),
      theirs: () =>
        many(async () => strictEqual((await manager.direct.getMessage('KV_b', { last_by_subj: 'b.key' }))?.seq, 1)),
    },
    {
      name: 'A message in a page of 20',
      theirsName: '`direct.getBatch`',
      ours: () =>
        many(async () => strictEqual((await broker.read('log', 'log.page', 1, PAGE)).length, PAGE), CALLS / PAGE),
      theirs: () =>
        many(async () => {
          const page = [];
          const messages = await manager.direct.getBatch('log', { next_by_subj: 'log.page', seq: 1, batch: PAGE });
          for await (const { subject, seq, time, data } of messages) page.push({ subject, seq, time, data });
          strictEqual(page.length, PAGE);
        }, CALLS / PAGE),
    },
    {
      name: 'A work item, pulled 16 at a time',
      theirsName: '`fetch`',
      before: () => many(() => broker.append('work.item', DATA)),
      async ours() {
        let left = CALLS;
        await new Promise((resolve) => {
          const consumer = broker.consume(spec, (delivery) => {
            delivery.ack();
            consumer.want(Math.min(16, --left));
            if (left === 0) resolve(consumer.stop());
          });
          consumer.want(16);
        });
      },
      async theirs() {
        const consumer = await client.consumers.get('work', 'c');
        for (let left = CALLS; left > 0;) {
          for await (const message of await consumer.fetch({ max_messages: 16 })) {
            strictEqual(message.info.deliveryCount, 1);
            message.ack();
            left--;
          }
        }
      },
    },
    {
      name: 'A call to the API',
      theirsName: '`consumers.info`',
      ours: () => many(() => broker.backlog('work', 'c')),
      theirs: () => many(() => manager.consumers.info('work', 'c')),
    },
    {
      name: 'A live commit, with its headers',
      theirsName: '`headers.last`',
      ours: live(headersOf),
      theirs: live((message) => (name) => message.headers?.last(name) ?? ''),
    },
    {
      name: 'A write, sent with its turn of the event loop',
      theirsName: 'sent at once',
      ours: chatter((subject, reply) => outbox.publish({ subject, data: DATA }, reply)),
      theirs: chatter((subject, reply) => forOutbox.publish(subject, DATA, { reply })),
    },
  ];
}

async function cpuMicros(before: Run | undefined, run: Run): Promise<number> {
  await before?.();
  const start = process.cpuUsage();
  await run();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / CALLS;
}

/** Prints the CPU time of each part of the store's JetStream client, beside that of the same call in nats.js. */
export async function compareClientParts(natsServer: string, rounds: number): Promise<void> {
  const group = new ProcessGroup();
  const port = await freePort();
  const dial = (): Promise<NatsConnection> => connect({ servers: `127.0.0.1:${port}`, reconnect: false });
  group.start('broker', natsServer, ['-js', '-a', '127.0.0.1', '-p', String(port), '-sd', group.folder]);
  try {
    await group.until('the broker', async () => (await dial()).close(), 100);
    for (const { name, theirsName, before, ours, theirs } of await partsOn(dial)) {
      const taken: [number[], number[]] = [[], []];
      for (let round = -2; round < rounds; round++) {
        const pair = [await cpuMicros(before, ours), await cpuMicros(before, theirs)];
        if (round >= 0) taken.forEach((times, side) => times.push(pair[side] ?? NaN));
      }
      const [own, library] = [median(taken[0]), median(taken[1])];
      const saved = Math.round(100 * (1 - own / library));
      console.log(`| ${name} | ${figure(own)} µs | ${figure(library)} µs, ${theirsName} | ${saved}% |`);
    }
  } finally {
    await group.stop(false);
  }
}

import { afterAll, beforeAll, expect, it } from 'vitest';
import { Random } from '../../../test/simulation/random.js';
import { startTestBroker, type TestBroker } from '../../../test/support/broker.js';
import { storeOf } from '../../../test/support/store.js';
import { EVERY_KEY, keyAt, rowMatches, type Row, type RowFilter } from '../../core/search-row.js';
import { EVERY_SUBJECT, type Broker } from '../broker.js';
import { readThrough } from '../subject-reader.js';
import { Trees } from './trees.js';

let broker: TestBroker;
let namespaces = 0;
beforeAll(async () => void (broker = await startTestBroker()));
afterAll(() => broker.stop());

const EVERYTHING: RowFilter = { keys: EVERY_KEY, kind: () => true };
const rowAt = (at: number, fields: Partial<Row> = {}): Row => ({
  ...{ key: keyAt(at), life: 'life', revision: 1, kind: 'usual', owner: 'owner' },
  ...fields,
});
const put = (trees: Trees, rows: Row[]) =>
  trees.change(
    'all',
    rows.map((row) => ({ key: row.key, row })),
  );
const range = (count: number) => Array.from({ length: count }, (_, index) => index);

async function found(trees: Trees, filter = EVERYTHING) {
  const all: Row[] = [];
  for await (const { rows } of trees.backwards('all', filter)) all.push(...rows);
  return all;
}

async function setUp() {
  const store = await storeOf({ natsUrl: broker.url, namespace: `trees${++namespaces}` });
  const place = store.names.search;
  /** Trees whose calls to the broker pass `before` first. */
  const through = (before: (method: string, first: string) => unknown) => {
    const watched = new Proxy(store.broker, {
      get(target, name: keyof Broker) {
        const member = target[name];
        if (typeof member !== 'function') return member;
        return async (...args: string[]) => {
          await before(name, args[0]!);
          return Reflect.apply(member, target, args);
        };
      },
    });
    return new Trees(watched, place);
  };
  const messages = async () => (await store.broker.streamSize(place.name)).messages;
  const { trees } = store.search;
  async function sweep() {
    const { lastSequence } = await store.broker.streamSize(place.name);
    for await (const page of readThrough(store.broker, place.name, EVERY_SUBJECT, 1, lastSequence)) {
      for (const stored of page) await trees.removeIfUnused(trees.nodes.keyOf(stored), trees.nodes.decode(stored));
    }
  }
  return { trees, through, messages, sweep };
}

it('agrees with a plain list while three writers compete, and leaves nothing once it is empty', async () => {
  const { trees, messages } = await setUp();
  const random = new Random(7);
  const model = new Map<string, Row>();
  for (let round = 1; round <= 6; round++) {
    const shares = range(3).map((writer) =>
      range(300).map(() => {
        const at = random.between(0, 1500) * 3 + writer;
        const fields = { revision: round, kind: `kind ${at % (round * 10)}`, endedAt: (at * 7) % 1000 };
        return { key: keyAt(at), row: (at + round) % 5 === 0 ? undefined : rowAt(at, fields) };
      }),
    );
    for (const { key, row } of shares.flat()) void (row ? model.set(key, row) : model.delete(key));
    await Promise.all(shares.map((changes) => trees.change('all', changes)));
    const from = random.between(0, 2000);
    const filters: RowFilter[] = [
      EVERYTHING,
      { keys: [keyAt(from), keyAt(from + 2000)], kind: (kind) => kind.endsWith('3') },
      { ...EVERYTHING, ended: [from / 4, from / 4 + 300] },
    ];
    for (const filter of filters) {
      const expected = [...model.values()].filter((row) => rowMatches(row, filter));
      expect(await found(trees, filter)).toEqual(expected.sort((a, b) => (a.key < b.key ? 1 : -1)));
      const tally = Object.values(await trees.tally('all', filter));
      expect(tally.reduce((sum, [tasks]) => sum + tasks, 0)).toBe(expected.length);
    }
  }
  await trees.change(
    'all',
    [...model.keys()].map((key) => ({ key })),
  );
  expect(await messages()).toBe(0);
});

it('never replaces a row with an older one', async () => {
  const { trees } = await setUp();
  await put(trees, [rowAt(1, { revision: 5, kind: 'new' })]);
  await put(trees, [rowAt(1, { revision: 4, kind: 'old' })]);
  expect(await found(trees)).toMatchObject([{ kind: 'new' }]);
});

it('reads a few nodes to find three rows among 10,000 that all once matched', async () => {
  const { trees, through } = await setUp();
  await put(
    trees,
    range(10_000).map((at) => rowAt(at, { kind: 'waiting' })),
  );
  const moved = range(10_000).filter((at) => at % 4000 !== 0);
  await put(
    trees,
    moved.map((at) => rowAt(at, { revision: 2 })),
  );
  let reads = 0;
  const counted = through(() => reads++);
  expect(await found(counted, { ...EVERYTHING, kind: (kind) => kind === 'waiting' })).toHaveLength(3);
  expect(reads).toBeLessThanOrEqual(7);
});

it('gives a reader every row once, though the tree is rewritten under it', async () => {
  const { trees, through } = await setUp();
  const rows = (revision: number) => range(400).map((at) => rowAt(at, { revision }));
  await put(trees, rows(1));
  const keys: string[] = [];
  for await (const leaf of through(() => undefined).backwards('all', EVERYTHING)) {
    keys.push(...leaf.rows.map(({ key }) => key));
    await put(trees, rows(keys.length));
  }
  expect(keys).toEqual(range(400).map(keyAt).reverse());
});

it('is whole after a writer dies at any call, and the sweep removes what it left', async () => {
  const { trees, through, messages, sweep } = await setUp();
  const rows = (revision: number) => range(150).map((at) => rowAt(at, { revision }));
  await put(trees, rows(1));
  const tidy = await messages();
  let untidy = 0;
  for (let allowed = 1, died = true; died; allowed++) {
    let calls = 0;
    const dying = through(() => (++calls > allowed ? Promise.reject(new Error('dead')) : undefined));
    died = await put(dying, rows(allowed + 1)).then(
      () => false,
      () => true,
    );
    expect(new Set((await found(trees)).map(({ revision }) => revision)).size).toBe(1);
    if ((await messages()) > tidy) untidy++;
    await sweep();
    expect([await messages(), (await found(through(() => undefined))).length]).toEqual([tidy, 150]);
  }
  expect(untidy).toBeGreaterThan(3);
});

it('does not let a stalled writer put in place the nodes that the sweep took from it', async () => {
  const { trees, through, messages, sweep } = await setUp();
  const rows = (revision: number) => range(150).map((at) => rowAt(at, { revision }));
  await put(trees, rows(1));
  const tidy = await messages();
  let stalls = 0;
  const stalling = through(async (method, subject) => {
    if (method === 'append' && subject.endsWith('root.all') && stalls++ === 0) await sweep();
  });
  await put(stalling, rows(2));
  expect([await found(through(() => undefined)), await messages()]).toEqual([rows(2).reverse(), tidy]);
});

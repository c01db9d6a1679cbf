import { defineTask } from 'taskreel';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { taskEvent } from '../../protocol/events.js';
import { apiAt } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { numbered, puppet, startPuppet } from './puppet.js';
import { idsAfter, OUTCOMES, readAll, TRANSPORTS, watch } from './watchers.js';

const AWKWARD = ['héllo 👩‍👩‍👧 ', '日本語', '\n\n', 'data: x\r\nid: 9\r\n\r\n', '\u2028"\\', '\0'];

let failedOnce = false;
const flaky = defineTask({
  type: 'flaky',
  run: async (_input, ctx) => {
    await ctx.step('sibling', (step) => step.write('kept'));
    await ctx.step(
      'draft',
      async (step) => {
        const fails = (failedOnce = !failedOnce);
        for (const text of fails ? numbered(20, 'bad') : numbered(50, 'good')) await step.write(text);
        if (fails) throw new Error('The model hung up.');
      },
      { retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 1 } }) },
    );
  },
});
const huge = defineTask({ type: 'huge', run: async () => 'é'.repeat(1_500_000) });
const broken = defineTask({ type: 'broken', run: () => Promise.reject(new Error('No luck.')) });

let stack: LocalStack;
let second: string;
/** A finished task of 1,000 tokens, and its events. */
let thousand: { id: string; events: any[] };

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppet, flaky, huge, broken], settings: { rateLimit: 0 } });
  second = (await stack.addGateway()).url;
  const task = await startPuppet(stack);
  const tokens = numbered(1000);
  for (const burst of [tokens.slice(0, 400), tokens.slice(400, 990), tokens.slice(990)]) {
    task.write(...burst);
    await stack.events(task.id, (event: any) => event.payload.text === burst.at(-1));
  }
  task.end();
  thousand = { id: task.id, events: await stack.events(task.id) };
  expect(thousand.events).toHaveLength(1002);
});
afterAll(() => stack.stop());

describe.each(TRANSPORTS)('%s', (transport) => {
  const outcomes = OUTCOMES[transport];

  it('gives a live watcher and a late one the same valid events, and ends after the terminal one', async () => {
    const task = await startPuppet(stack);
    const live = await watch(transport, stack.url, task.id);
    for (const [index, text] of AWKWARD.entries()) {
      task.write(text);
      await live.until(() => live.ofType('TASK_OUTPUT').length > index);
    }
    task.end();
    await live.ended();
    expect(live.outcome).toBe(outcomes.done);
    expect(live.texts).toEqual({ text: AWKWARD.join('') });
    expect(live.events.map((event) => taskEvent.parse(event).type)).toEqual([
      'TASK_STARTED',
      ...AWKWARD.map(() => 'TASK_OUTPUT'),
      'TASK_COMPLETED',
    ]);
    expect((await readAll(transport, second, task.id)).events).toEqual(live.events);
  });

  it('resumes from every id of 1,000 tokens with exactly the events that follow', async () => {
    const ids: string[] = thousand.events.map((event) => event.eventId);
    const token = await stack.token();
    const pending = ids.slice(0, -1).entries();
    async function resume() {
      for (const [index, after] of pending) {
        const resumed = await idsAfter(transport, stack.url, thousand.id, after, token);
        expect(resumed.join()).toBe(ids.slice(index + 1).join());
      }
    }
    await Promise.all(Array.from({ length: 8 }, resume));
  }, 240_000);

  it('misses and repeats nothing for watchers that join while tokens flow', async () => {
    const task = await startPuppet(stack);
    const watchers = [];
    for (let round = 0; round < 12; round++) {
      task.write(...numbered(50, `${round}.`));
      watchers.push(await watch(transport, round % 2 ? second : stack.url, task.id));
    }
    task.end();
    const events = await stack.events(task.id);
    expect(events).toHaveLength(602);
    for (const watcher of watchers) expect((await watcher.ended()).events).toEqual(events);
  });

  it('ends at once, with no events, from the terminal cursor', async () => {
    const resumed = await readAll(transport, stack.url, thousand.id, { after: thousand.events.at(-1).eventId });
    expect([resumed.outcome, resumed.events]).toEqual([outcomes.atEnd, []]);
  });

  it.each(['', '0', '0-0'])('reads the cursor "%s" as the start', async (after) => {
    expect((await readAll(transport, stack.url, thousand.id, { after })).events).toEqual(thousand.events);
  });

  it('leaves a task running when its watcher drops, and shows every watcher a cancel sent elsewhere', async () => {
    const task = await startPuppet(stack);
    const [dropped, stayed] = [await watch(transport, stack.url, task.id), await watch(transport, stack.url, task.id)];
    task.write('one ');
    await dropped.until(() => dropped.texts.text);
    dropped.close();
    task.write('two ');
    const rejoined = await watch(transport, second, task.id, { after: dropped.events.at(-1).eventId });
    await rejoined.until(() => rejoined.texts.text === 'two ');
    expect((await apiAt(second).request(`/tasks/${task.id}/cancel`, { method: 'POST' })).status).toBe(202);
    await Promise.all([rejoined.ended(), stayed.ended()]);
    expect(stayed.events.at(-1).type).toBe('TASK_CANCELLED');
    expect([...dropped.events, ...rejoined.events]).toEqual(stayed.events);
  });

  it("withdraws a failed attempt's tokens for live and late watchers, and keeps a sibling's", async () => {
    const id = await stack.create('flaky');
    for (const watcher of [await readAll(transport, stack.url, id), await readAll(transport, second, id)]) {
      expect(watcher.ofType('TASK_OUTPUT')).toHaveLength(71);
      expect(watcher.texts).toEqual({ sibling: 'kept', draft: numbered(50, 'good').join('') });
    }
  });

  it('ends after a failure as it does after a result', async () => {
    const watcher = await readAll(transport, stack.url, await stack.create('broken'));
    expect([watcher.outcome, watcher.events.at(-1).type]).toEqual([outcomes.done, 'TASK_FAILED']);
  });

  it("delivers a result larger than the broker's message limit", async () => {
    const watcher = await readAll(transport, stack.url, await stack.create('huge'));
    expect(watcher.outcome).toBe(outcomes.done);
    expect(watcher.events.at(-1).payload.result === 'é'.repeat(1_500_000)).toBe(true);
  });

  it.each(['abc', '12', '1-', '-1-0', '1-0-0', '01-0', '1.5-0', ' 1-0', 'hb-1', '>', '9'.repeat(999)])(
    'refuses the malformed cursor %#',
    async (after) => {
      const watcher = await readAll(transport, stack.url, thousand.id, { after });
      expect([watcher.outcome, watcher.events]).toEqual([outcomes.malformed, []]);
      expect(watcher.reason).toContain('is not an event id');
    },
  );

  it('says that a cursor is gone if this log never held it', async () => {
    const sequenceOf = (event: any) => Number(event.eventId.split('-')[0]);
    const [first, last] = [sequenceOf(thousand.events[0]), sequenceOf(thousand.events.at(-1))];
    const foreign = (await stack.events(await stack.create('broken')))[0]!.eventId;
    const beyond = ({ eventId }: any) => eventId.replace(/\d+$/, (number: string) => Number(number) + 5000);
    const wrongNumbers = [`${first}-0`, beyond(thousand.events[0]), beyond(thousand.events.at(-1))];
    const cursors = ['1-0', ...wrongNumbers, `${last + 1e12}-0`, `${'9'.repeat(20)}-0`, foreign];
    for (const after of cursors) {
      const watcher = await readAll(transport, stack.url, thousand.id, { after });
      expect([after, watcher.outcome, watcher.events]).toEqual([after, outcomes.gone, []]);
    }
  });

  it.each(['absent', '%3E', 'a.*.b', 'a%20b', '%E6%97%A5'])('does not find the task %s', async (id) => {
    expect((await readAll(transport, stack.url, id)).outcome).toBe(outcomes.notFound);
  });
});

it('gives the tokens of a tight loop unique, ordered ids, many of them inside one commit', () => {
  const cursors = thousand.events.map((event) => event.eventId.split('-').map(Number));
  expect(cursors).toEqual(cursors.toSorted((a, b) => a[0] - b[0] || a[1] - b[1]));
  expect(new Set(cursors.map(String)).size).toBe(1002);
  expect(cursors.filter(([sequence], at) => sequence === cursors[at - 1]?.[0]).length).toBeGreaterThan(100);
});

describe('a poll', () => {
  const poll = (id: string, query: string) => stack.request(`/tasks/${id}/events?${query}`);

  it('pages with an exact hasMore, under either name of the limit', async () => {
    const { id, events } = thousand;
    expect((await poll(id, '')).body).toMatchObject({ events: events.slice(0, 100), hasMore: true });
    const after = `afterEventId=${events.at(-4).eventId}`;
    const short = await poll(id, `${after}&limit=2`);
    expect(short.body).toMatchObject({ nextAfterEventId: events.at(-2).eventId, hasMore: true });
    expect(short.headers.has('taskreel-ended')).toBe(false);
    const exact = await poll(id, `${after}&maxEvents=3`);
    expect(exact.body).toEqual({
      taskId: id,
      events: events.slice(-3),
      nextAfterEventId: events.at(-1).eventId,
      hasMore: false,
    });
    expect(exact.headers.get('taskreel-ended')).toBe('true');
  });

  it('keeps its cursor when the wait runs out', async () => {
    const task = await startPuppet(stack);
    const cursor = (await stack.events(task.id, 'TASK_STARTED'))[0]!.eventId;
    for (const wait of ['', 'wait_timeout_ms=20']) {
      const { body } = await poll(task.id, `afterEventId=${cursor}&${wait}`);
      expect(body).toEqual({ taskId: task.id, events: [], nextAfterEventId: cursor, hasMore: false });
    }
    task.end();
  });

  it.each([
    'maxEvents=0',
    'limit=501',
    'waitTimeoutMs=60001',
    'waitTimeoutMs=soon',
    'afterEventId=1-0&afterEventId=2-0',
  ])('refuses %s', async (query) => {
    const { status, body } = await poll(thousand.id, query);
    expect([status, body.code]).toEqual([422, 'REQUEST_VALIDATION_ERROR']);
  });
});

it('prefers Last-Event-ID to the query, as EventSource reconnects to its first URL', async () => {
  const { id, events } = thousand;
  const headers = { 'last-event-id': events.at(-2).eventId };
  const watcher = await readAll('sse', stack.url, id, { after: events[0].eventId, headers });
  expect(watcher.events).toEqual(events.slice(-1));
});

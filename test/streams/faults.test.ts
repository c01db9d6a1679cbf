import { randomUUID } from 'node:crypto';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import type { Draft } from '../../libs/core/commit.js';
import { eventId, storedEvent } from '../../libs/core/event.js';
import { taskIdFor } from '../../libs/core/ids.js';
import { recordEnd } from '../../libs/lifecycle/ending.js';
import { createLogger } from '../../libs/process/logger.js';
import { resolveSettings } from '../../libs/process/setting.js';
import { commonSettings } from '../../libs/process/settings/common.js';
import { openStore, type LiveCommit, type Store } from '../../libs/store/index.js';
import { Log } from '../../libs/store/log.js';
import { EndWait } from '../../services/gateway/streams/end-wait.js';
import { startFaultProxy } from '../support/fault-proxy.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { numbered, puppet } from './puppet.js';
import { OUTCOMES, PATIENT, readAll, TRANSPORTS, watch, watchSocket, watchSse, type Watcher } from './watchers.js';

// No worker or orchestrator runs here. The tests write each log themselves, to get it into the state they need.

let stack: LocalStack;
let store: Store;
/** The gateways' live feeds, which the tests count and make lossy. */
const feeds = { open: 0, loses: (_commit: LiveCommit) => false };

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppet], orchestrator: false, settings: { rateLimit: 0 } });
  await stack.worker!.stop();
  const settings = resolveSettings(commonSettings, stack.settings);
  store = await openStore({
    settings,
    logger: createLogger({ level: 'silent' }),
    signal: new AbortController().signal,
  });
  const { watch } = Log.prototype;
  Log.prototype.watch = function (taskId, listener) {
    feeds.open++;
    const stop = watch.call(this, taskId, (commit) => feeds.loses(commit) || listener(commit));
    return () => (feeds.open--, stop());
  };
});
afterEach(() => {
  feeds.loses = () => false;
  vi.restoreAllMocks();
});
afterAll(async () => {
  await store.close();
  await stack.stop();
});

const MARK = { phase: 'parked', version: '1' } as const;
const tokens = (texts: string[]) =>
  texts.map((text) => storedEvent('TASK_OUTPUT', { outputId: 'o', name: 'text', text }));

async function logOf(id: string) {
  const task = (await store.tasks.get(id))!;
  let head = 0;
  const commit = async (draft: Draft) => {
    const encoded = await store.log.encode(task, draft);
    head = (await store.log.appendFenced(task, encoded, head))!;
    return eventId(head, encoded.header, 0);
  };
  return {
    id,
    commit,
    write: (...texts: string[]) => commit({ mark: MARK, events: tokens(texts) }),
    /** The record is not told, as when a worker is killed straight after its terminal commit. */
    end: (...trailing: string[]) =>
      commit({
        mark: { phase: 'ended', status: 'COMPLETED' },
        events: [storedEvent('TASK_COMPLETED', { result: 'done' }), ...tokens(trailing)],
      }),
    async purge() {
      await store.tasks.remove((await store.tasks.get(id))!);
      await store.log.purge(task);
    },
  };
}

const newLog = async (clientRequestId: string = randomUUID()) =>
  logOf(await stack.create('puppet', {}, { clientRequestId }));
const watchAll = (url: string, id: string) => Promise.all(TRANSPORTS.map((transport) => watch(transport, url, id)));
const allSee = (watchers: Watcher[], text: string) =>
  Promise.all(watchers.map((watcher) => watcher.until(() => watcher.texts.text === text)));

async function expectCompleted(watchers: Watcher[], text: string) {
  for (const watcher of watchers) {
    await watcher.ended();
    expect(watcher.texts.text === text).toBe(true);
    expect(watcher.ofType('TASK_COMPLETED')).toEqual([watcher.events.at(-1)]);
  }
}

describe('every transport', () => {
  it('mends a live feed that loses commits, the last one too, from a replica that lags', async () => {
    const log = await newLog();
    await log.write('first ');
    const watchers = await watchAll(stack.url, log.id);
    await allSee(watchers, 'first ');
    vi.spyOn(Log.prototype, 'read').mockResolvedValueOnce([]).mockResolvedValueOnce([]);
    feeds.loses = ({ sequence, header }) => sequence % 3 !== 0 || header.mark?.phase === 'ended';
    for (const text of numbered(30)) {
      await log.write(text, text);
      await log.commit({ mark: MARK });
    }
    await log.end();
    await expectCompleted(
      watchers,
      `first ${numbered(30)
        .map((text) => text + text)
        .join('')}`,
    );
  });

  it("gives the ending once when the gateway's broker link breaks just as the task ends", async () => {
    const proxy = await startFaultProxy(stack.broker.url);
    const gateway = await stack.addGateway({ natsUrl: proxy.url });
    const log = await newLog();
    await log.write('before ');
    const streams = [await watchSse(gateway.url, log.id), await watchSocket(gateway.url, log.id)];
    await allSee(streams, 'before ');

    proxy.silence();
    await log.write('during');
    await log.end();
    proxy.faults = () => ({ refuse: true });
    proxy.cut();
    const refusals = await Promise.all(TRANSPORTS.map((transport) => readAll(transport, gateway.url, log.id)));
    expect(refusals.map(({ outcome }) => outcome)).toEqual([503, 503, 1013]);

    proxy.faults = () => undefined;
    await expectCompleted(streams, 'before during');
    await expectCompleted([await watch('poll', gateway.url, log.id)], 'before during');
    await gateway.stop();
    await proxy.close();
  });

  it('ends on the terminal commit though the record was never told, and shows nothing after it', async () => {
    const log = await newLog();
    await log.write('shown');
    const live = await watchAll(stack.url, log.id);
    await allSee(live, 'shown');
    const terminal = await log.end('hidden');
    const late = await log.commit({ events: tokens(['hidden', 'hidden']) });
    await expectCompleted([...live, ...(await watchAll(stack.url, log.id))], 'shown');
    for (const transport of TRANSPORTS) {
      const { atEnd, gone } = OUTCOMES[transport];
      for (const [after, outcome] of [
        [terminal, atEnd],
        [terminal.replace(/0$/, '1'), gone],
        [late, gone],
      ] as const) {
        expect(await readAll(transport, stack.url, log.id, { after })).toMatchObject({ outcome, events: [] });
      }
    }
  });

  it('tells a purged cursor and one of an earlier task with the same id from one that is merely old', async () => {
    const first = await newLog('reused');
    const after = await first.write('first life');
    const watchers = await watchAll(stack.url, first.id);
    await allSee(watchers, 'first life');
    await first.purge();
    expect((await Promise.all(watchers.map((watcher) => watcher.ended()))).map(({ outcome }) => outcome)).toEqual([
      404, 200, 4404,
    ]);
    for (const transport of TRANSPORTS) {
      expect((await readAll(transport, stack.url, first.id, { after })).outcome).toBe(OUTCOMES[transport].notFound);
    }

    const second = await newLog('reused');
    const old = await second.write('second ');
    await (await newLog()).write('another task moves the sequence on');
    await second.write('life');
    await second.end();
    for (const transport of TRANSPORTS) {
      const stale = await readAll(transport, stack.url, first.id, { after });
      expect([stale.outcome, stale.reason]).toEqual([
        OUTCOMES[transport].gone,
        expect.stringContaining('Get the task'),
      ]);
      await expectCompleted([await watch(transport, stack.url, first.id, { after: old })], 'life');
    }
  });
});

it('never shows a watcher of a deleted task the events of the next one with its id', async () => {
  const first = await newLog('replaced');
  await first.write('first life');
  const watcher = await watchSocket(stack.url, first.id);
  await allSee([watcher], 'first life');
  await first.purge();
  await (await newLog('replaced')).write('second life');
  expect(await watcher.ended()).toMatchObject({ outcome: 4404, texts: { text: 'first life' } });
});

describe('a client that does not read', () => {
  // More than the kernel's buffers on loopback hold.
  const FLOOD = numbered(60, 'x'.repeat(200_000));

  async function stalled(settings: object) {
    const sent = { sse: 0, websocket: 0, poll: 0, ended: 0 };
    const { url } = await stack.addGateway({
      ...settings,
      diagnostics: {
        onDelivery: (transport) => sent[transport]++,
        onDisconnect: (transport) => transport !== 'poll' && sent.ended++,
      },
    });
    const log = await newLog();
    const [sse, socket, reader] = [
      await watchSse(url, log.id),
      await watchSocket(url, log.id),
      await watch('poll', url, log.id),
    ];
    await socket.until(() => socket.frames.length);
    sse.response.pause();
    socket.socket.pause();
    for (const text of FLOOD) await log.write(text);
    await log.end();
    await expectCompleted([reader], FLOOD.join(''));
    return { sent, watchers: [sse, socket], resume: () => (sse.response.resume(), socket.socket.resume()) };
  }

  it('is paused without holding up others, and caught up when it reads again', async () => {
    const { sent, watchers, resume } = await stalled({});
    expect(Math.max(sent.sse, sent.websocket)).toBeLessThan(FLOOD.length);
    resume();
    await expectCompleted(watchers, FLOOD.join(''));
  });

  it('is cut off in the end', async () => {
    const { sent, watchers, resume } = await stalled({ stallTimeoutMs: 50 });
    await expect.poll(() => sent.ended, PATIENT).toBe(2);
    resume();
    expect((await Promise.all(watchers.map((watcher) => watcher.ended()))).map(({ outcome }) => outcome)).toEqual([
      0, 1006,
    ]);
  });
});

describe('a request that waits for the end', () => {
  const create = (clientRequestId: string) =>
    stack.request('/tasks', {
      body: { clientRequestId, taskType: 'puppet', input: {} },
      headers: { prefer: 'wait=50' },
    });

  async function waiting() {
    const key = randomUUID();
    const answer = create(key);
    await expect.poll(() => store.tasks.get(taskIdFor('alice', key)), { ...PATIENT, interval: 5 }).toBeDefined();
    const task = (await store.tasks.get(taskIdFor('alice', key)))!;
    const announce = async () => recordEnd(store, task, await store.log.state(task));
    return { key, answer, task, announce, log: await logOf(task.id) };
  }

  it.each([false, true])('gets the result with no notice, and so does its repeat (commits lost: %s)', async (lossy) => {
    feeds.loses = () => lossy;
    const { key, answer, log } = await waiting();
    await log.write('token');
    await log.end();
    expect(await answer).toMatchObject({ status: 201, body: { status: 'COMPLETED', result: 'done' } });
    await log.commit({ events: tokens(['late']) });
    expect(await create(key)).toMatchObject({ status: 200, body: { result: 'done' } });
  });

  it.each([
    ['a short result in the notice', 'done', 0],
    ['a long one in the log, once the notice has come', 'long'.repeat(1000), 1],
  ])('finds %s', async (_, result, follows) => {
    // However slow the test is, the wait does not give up on the notice.
    vi.spyOn(EndWait.prototype, 'tick').mockReturnValue();
    const watch = vi.spyOn(Log.prototype, 'watch');
    const { answer, task, log, announce } = await waiting();
    store.endNotices.send({ ...task, life: 'earlier' }, storedEvent('TASK_COMPLETED', { result: 'of another life' }));
    await log.commit({
      mark: { phase: 'ended', status: 'COMPLETED' },
      events: [storedEvent('TASK_COMPLETED', { result })],
    });
    await announce();
    expect(await answer).toMatchObject({ status: 201, body: { status: 'COMPLETED', result } });
    expect(watch.mock.calls.filter(([id]) => id === task.id)).toHaveLength(follows);
  });
});

it('holds nothing for 200 watchers once they end by completion, error, reset or an abandoned poll', async () => {
  const nats = await connect({ servers: stack.broker.url });
  const manager = await jetstreamManager(nats);
  const consumers = async () => (await manager.getAccountInfo()).consumers;
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  let joined = 0;
  // Every place is needed, so the second round fails if the first leaks one.
  const { url } = await stack.addGateway({
    maxStreams: 200,
    diagnostics: { onReplayStart: () => joined++ },
  });
  const before = { consumers: await consumers(), timers: 0 };
  // Timers are counted from inside a poll both times, since the poll has timers of its own.
  await expect.poll(() => ((before.timers = timers()), feeds.open), PATIENT).toBe(0);

  for (let round = 0; round < 2; round++) {
    joined = 0;
    const [completed, deleted, reset, abandoned] = await Promise.all([newLog(), newLog(), newLog(), newLog()]);
    const fifty = (open: (n: number) => Promise<Watcher>) => Promise.all(numbered(50).map((_, n) => open(n)));
    const groups = await Promise.all([
      fifty((n) => watch(TRANSPORTS[n % 3]!, url, completed.id)),
      fifty((n) => watch(TRANSPORTS[n % 3]!, url, deleted.id)),
      fifty(async (n) => {
        if (n % 2) return watchSocket(url, reset.id);
        const watcher = await watchSse(url, reset.id);
        return Object.assign(watcher, { close: () => watcher.response.socket.resetAndDestroy() });
      }),
      fifty(() => watch('poll', url, abandoned.id)),
    ]);
    await expect.poll(() => joined, PATIENT).toBeGreaterThanOrEqual(200);
    expect([feeds.open, await consumers()]).toEqual([4, before.consumers]);

    for (const watcher of [...groups[2], ...groups[3]]) watcher.close();
    await Promise.all([completed.end(), deleted.purge()]);
    await Promise.all(groups.flat().map((watcher) => watcher.ended()));
    await expect.poll(() => feeds.open, PATIENT).toBe(0);
    await expect.poll(timers, PATIENT).toBeLessThanOrEqual(before.timers);
  }
  await nats.close();
});

import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { endingDraft } from '../../libs/core/ending.js';
import { storedEvent } from '../../libs/core/event.js';
import { refOf } from '../../libs/core/task-record.js';
import { createLogger } from '../../libs/process/logger.js';
import { BrokerUnavailableError } from '../../libs/store/broker.js';
import {
  cancelTask,
  closeTurn,
  createTask,
  deleteConversation,
  deleteTask,
  endWithoutWorker,
  listMessages,
  listTasks,
} from '../../libs/lifecycle/index.js';
import { earlierTurns } from '../../libs/lifecycle/conversation/history.js';
import { standingLine, takeTurn } from '../../libs/lifecycle/conversation/line.js';
import { Conversation } from '../../libs/store/conversations.js';
import { LogWriter } from '../../libs/store/log-writer.js';
import { wakeForInput } from '../../libs/lifecycle/delivery.js';
import { recordEnd } from '../../libs/lifecycle/ending.js';
import { requeue } from '../../libs/lifecycle/move.js';
import { Store } from '../../libs/store/store.js';
import { claimTask } from '../../services/executor-worker/claim.js';
import { Tails } from '../../services/gateway/streams/tails.js';
import { Admission } from '../../services/orchestrator/admission.js';
import { Orchestrator } from '../../services/orchestrator/orchestrator.js';
import { dropSegments } from '../../services/retention/segments.js';
import { sweepPage } from '../../services/retention/sweep.js';
import { sweepsOf } from '../../services/retention/sweeps.js';
import { gate } from '../support/memory-run.js';
import { brokerInMemory } from './real-time.js';

// Each test stages one interleaving that went wrong. A seed would not do: it means another run after any change.

const HOUR_MS = 3_600_000;
const settings = {
  taskRetentionMs: 1000,
  conversationRetentionMs: 1000 * HOUR_MS,
  orphanRetentionMs: HOUR_MS,
  maxSegmentBytes: 1e6,
  openSegments: 1,
};
const ignore = () => undefined;
const crash = new BrokerUnavailableError('The process dies here.');

async function start() {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const store = new Store(brokerInMemory(), 'test');
  await store.setUp();
  const type = { type: 'job', version: '1', firstAnnouncedAt: 0 };
  const create = async (clientRequestId = 'a') =>
    (await createTask(store, { ownerId: 'alice', clientRequestId, type, input: {} })).task;
  const sweep = async (only?: string) => {
    const logger = createLogger({ level: 'silent' });
    for (const each of sweepsOf(store, settings, ignore))
      if (each.name === (only ?? each.name)) await sweepPage(store, each, logger).catch(ignore);
  };
  const closeSegment = async () => {
    await store.broker.ensureStream(store.names.segment(2));
    await store.catalog.segments.write('segments', {
      open: [2],
      closed: [{ segment: 1, closedAt: Date.now() }],
      next: 3,
    });
  };
  const pass = (ms: number) => vi.setSystemTime(Date.now() + ms);
  const messagesIn = async (name: string) => (await store.broker.streamSize(name)).messages;
  return { store, create, sweep, closeSegment, pass, messagesIn };
}

it('keeps the segment and the index entry of a task whose gateway stalled before writing the record', async () => {
  const { store, create, closeSegment, pass, sweep } = await start();
  const write = store.tasks.create.bind(store.tasks);
  vi.spyOn(store.tasks, 'create').mockImplementationOnce(async (key, record) => {
    await closeSegment();
    pass(60_000);
    await dropSegments(store, settings, ignore);
    await sweep();
    return write(key, record);
  });

  const task = await create();
  expect(task.segment).toBe(1);
  expect(await store.log.appendUnfenced(task, {}, 'first')).toBe(1e10);
  expect((await listTasks(store, { ownerId: 'alice', limit: 1 })).tasks).toHaveLength(1);
});

it("keeps the index entry of a stalled gateway's task when the task that shares its batch is deleted", async () => {
  const { store, create, pass, sweep, messagesIn } = await start();
  const write = store.tasks.create.bind(store.tasks);
  const first = create('a');
  vi.spyOn(store.tasks, 'create')
    .mockImplementationOnce(write)
    .mockImplementationOnce(async (key, record) => {
      pass(60_000);
      await deleteTask(store, await first);
      await sweep();
      return write(key, record);
    });

  const second = await create('b');
  expect(second.indexSequences).toEqual((await first).indexSequences);
  expect((await listTasks(store, { ownerId: 'alice', limit: 2 })).tasks).toMatchObject([{ id: second.id }]);

  pass(2 * HOUR_MS);
  await sweep();
  await deleteTask(store, second);
  expect(await messagesIn(store.names.index.name)).toBe(0);
});

it('keeps the segment of an unstarted task whose deletion was cut off', async () => {
  const { store, create, closeSegment, pass, sweep, messagesIn } = await start();
  const task = await create();
  await closeSegment();
  pass(2 * HOUR_MS);
  await dropSegments(store, settings, ignore);
  vi.spyOn(store.log, 'catchUp').mockRejectedValueOnce(crash);
  await expect(deleteTask(store, task)).rejects.toBe(crash);

  await dropSegments(store, settings, ignore);
  pass(60_000);
  await sweep();
  expect(await messagesIn(store.names.registry.name)).toBe(0);
});

it.each(['expiry', 'deletion'])('leaves no index entry when the %s of a task is cut off', async (how) => {
  const { store, create, pass, sweep, messagesIn } = await start();
  const task = await create();
  pass(2 * HOUR_MS);
  await sweep();
  const writer = new LogWriter(store.log, task);
  await writer.write((state) => endingDraft(state, { kind: 'cancelled' }, Date.now()));
  const ended = await recordEnd(store, task, writer.state);
  pass(60_000);
  vi.spyOn(store.index, 'at').mockRejectedValueOnce(crash);
  await (how === 'expiry' ? sweep() : deleteTask(store, ended!).catch(ignore));

  pass(60_000);
  await sweep();
  expect([await messagesIn(store.names.registry.name), await messagesIn(store.names.index.name)]).toEqual([0, 0]);
});

it('wakes a moved task that an orchestrator with a fast clock parked before it died', async () => {
  const { store, create, messagesIn } = await start();
  const task = await create();
  await new LogWriter(store.log, task).write(() => ({
    mark: { phase: 'parked', version: '1', wakeAt: Date.now() + 60_000 },
  }));

  await requeue(store, task, () => false);
  expect(await messagesIn(store.names.work.name)).toBe(1);
});

it.each([0, 60_000])(
  'wakes a task for an input that a stale move parked over before it died (its clock is ahead by %i ms)',
  async (aheadMs) => {
    const { store, create, messagesIn } = await start();
    const task = await create();
    const input = await store.log.appendUnfenced(task, {}, 'input');
    await new LogWriter(store.log, task).write(() => ({
      mark: { phase: 'parked', version: '0', wakeAt: Date.now() + aheadMs },
    }));

    await wakeForInput(store, task, input);
    // With no worker, the wake-up is held back for its owner's turn.
    expect((await messagesIn(store.names.work.name)) + (await messagesIn(store.names.held.name))).toBe(1);
  },
);

it('sets the timer of a stale move with a fast clock when the timer of the park that it replaced rings', async () => {
  const { store, create } = await start();
  const task = await create();
  const wakeAt = Date.now() + 60_000;
  await new LogWriter(store.log, task).write(() => ({ mark: { phase: 'parked', version: '0', wakeAt } }));
  await store.work.arm({ kind: 'wake', task, dueAt: Date.now() });
  const arm = vi.spyOn(store.work, 'arm');

  const limits = { leaseMs: HOUR_MS, cancelTimeoutMs: HOUR_MS, graceMs: 1000 };
  const orchestrator = new Orchestrator(store, limits, createLogger({ level: 'silent' }));
  orchestrator.start();
  onTestFinished(() => orchestrator.stop());
  await vi.waitFor(() => expect(arm).toHaveBeenCalledWith(expect.objectContaining({ kind: 'wake', dueAt: wakeAt })), {
    timeout: 10_000,
  });
});

it("holds an owner to its limit of unfinished tasks when a replica has not seen the owner's tasks", async () => {
  const { store } = await start();
  const type = { type: 'job', version: '1', firstAnnouncedAt: 0 };
  const create = (clientRequestId: string) =>
    createTask(store, { ownerId: 'alice', clientRequestId, type, input: {}, maxUnfinished: 1 });
  await create('a');
  vi.spyOn(store.broker, 'count').mockResolvedValueOnce(0);
  vi.spyOn(store.broker, 'read').mockResolvedValueOnce([]);

  await expect(create('b')).rejects.toMatchObject({ code: 'TOO_MANY_UNFINISHED' });
});

describe('a task that refuses rivals, whose record lands as its entry is cleared out', () => {
  const concurrency = { limit: 1, onConflict: 'reject' } as const;
  const type = { type: 'job', version: '1', firstAnnouncedAt: 0, concurrency };
  const create = async (store: Store) =>
    (await createTask(store, { ownerId: 'alice', clientRequestId: 'a', type, input: {} })).task;

  it('gets its entry back', async () => {
    const { store, pass, sweep } = await start();
    const task = await create(store);
    pass(60_000);
    const remove = vi.spyOn(store.broker, 'remove');
    const find = store.tasks.find.bind(store.tasks);
    vi.spyOn(store.tasks, 'find').mockImplementation(async (ref) =>
      remove.mock.calls.some(([stream]) => stream === store.names.lines.name) ? find(ref) : undefined,
    );
    await sweep();

    expect(remove).toHaveBeenCalledWith(store.names.lines.name, expect.any(Number));
    expect(await store.lines.length(task.line!.id)).toBe(1);
  });

  it('is looked at again, in case whoever cleared it out dies', async () => {
    const { store } = await start();
    const task = await create(store);
    vi.spyOn(store.lines, 'enter').mockImplementationOnce(() =>
      store.lines.leave(task.line!.id, task).then(() => false),
    );
    const arm = vi.spyOn(store.work, 'arm');
    await new Admission(store).enter(task, task.line!);

    expect(arm).toHaveBeenCalledWith(expect.objectContaining({ kind: 'task', task: refOf(task) }));
  });
});

it("writes no record for an agent's retry whose kept output could not be stored", async () => {
  const { store, messagesIn } = await start();
  const type = { type: 'support', version: '1', firstAnnouncedAt: 0, agent: { followUp: 'steer' as const } };
  const pack = store.blobs.pack.bind(store.blobs);
  const keptOutput: [] = [];
  vi.spyOn(store.blobs, 'pack').mockImplementation((owner, value) =>
    value === keptOutput ? Promise.reject(crash) : pack(owner, value),
  );
  const request = { ownerId: 'alice', clientRequestId: 'a', conversationId: 'chat', input: { message: 'Hi' } };

  await expect(createTask(store, { ...request, type, keptOutput })).rejects.toBe(crash);
  expect(await messagesIn(store.names.registry.name)).toBe(0);
  expect(await messagesIn(store.names.conversationLines.name)).toBe(0);
});

describe("a turn's place in its conversation", () => {
  const type = { type: 'support', version: '1', firstAnnouncedAt: 0, agent: { followUp: 'queue' as const } };
  const chat = { ownerId: 'alice', conversationId: 'chat' };
  const send = async (store: Store, message: string) =>
    (await createTask(store, { ...chat, type, clientRequestId: message, input: { message } })).task;

  function stall() {
    const [reached, released] = [gate<void>(), gate<void>()];
    return { reached: reached.opened, release: released.open, wait: () => (reached.open(), released.opened) };
  }

  it.each(['doubts', 'gives up', 'removes'])(
    'lets one turn run, though a sweep stalls before it %s the entry of a slow creation',
    async (moment) => {
      const { store, pass } = await start();
      const [gateway, sweeper] = [stall(), stall()];
      const create = store.tasks.create.bind(store.tasks);
      vi.spyOn(store.tasks, 'create').mockImplementationOnce((...args) => gateway.wait().then(() => create(...args)));
      const creating = send(store, 'one');
      await gateway.reached;
      pass(60_000);

      const [append, remove] = [store.broker.append.bind(store.broker), store.broker.remove.bind(store.broker)];
      const state = { doubts: '"open"', 'gives up': '"lost"' }[moment];
      vi.spyOn(store.broker, 'append').mockImplementation(async (subject, data, options) => {
        if (state && String(data).includes(state)) await sweeper.wait();
        return append(subject, data, options);
      });
      if (!state) {
        vi.spyOn(store.broker, 'remove').mockImplementationOnce((...args) =>
          sweeper.wait().then(() => remove(...args)),
        );
      }
      const sweeping = standingLine(store, store.conversations.of(chat));
      await sweeper.reached;

      gateway.release();
      const first = await creating;
      expect(await takeTurn(store, first)).toBe(true);
      const second = await send(store, 'two');
      sweeper.release();
      await sweeping;

      expect([await takeTurn(store, first), await takeTurn(store, second)]).toEqual([true, false]);
    },
  );

  it('is needed to read the history, which a worker that lost the turn must not take for empty', async () => {
    const { store } = await start();
    const task = await send(store, 'one');
    await cancelTask(store, task, 'stopped');
    await closeTurn(store, (await endWithoutWorker(store, (await store.tasks.find(task))!, () => true))!);

    await expect(earlierTurns(store, task)).rejects.toThrow('The turn has ended');
  });
});

it('keeps a wake-up whose park a deposed leader has not seen', async () => {
  const { store, create } = await start();
  const task = await create();
  const writer = new LogWriter(store.log, task);
  await writer.write(() => ({ mark: { phase: 'claimed', claim: 'c', item: 1, version: '1', worker: 'w' } }));
  const stale = await store.log.head(task);
  await writer.write(() => ({ mark: { phase: 'parked', version: '1' } }));
  vi.spyOn(store.log, 'head').mockResolvedValueOnce(stale);

  const claimant = { store, workerId: 'w', version: '1', closed: () => false, admitSuspect: () => 'alone' as const };
  const claim = () => claimTask(claimant, { task, after: writer.state.head }, { sequence: 2, count: 1 });
  expect(await claim()).toBe('later');
  expect(await claim()).toHaveProperty('journal');
});

it.each(['alice', undefined])('lists every task when the replicas have none yet (owner: %s)', async (ownerId) => {
  const { store, create } = await start();
  for (const id of ['a', 'b', 'c']) await create(id);
  vi.spyOn(store.broker, 'previous').mockResolvedValue(undefined);
  vi.spyOn(store.broker, 'read').mockResolvedValue([]);

  const { tasks } = await listTasks(store, { ownerId, limit: 10 });
  expect(tasks.map((task) => task.clientRequestId)).toEqual(['c', 'b', 'a']);
});

it('finds a task that is not indexed yet, and whose record is rewritten while a filter reads', async () => {
  const { store, create } = await start();
  const [first, second] = [await create('a'), await create('b')];
  const next = store.broker.next.bind(store.broker);
  vi.spyOn(store.broker, 'next').mockImplementationOnce(async (...request) => {
    await store.tasks.amend(first, () => ({ status: 'RUNNING' }));
    return next(...request);
  });

  const { rows } = await store.search.recent(async (stored) => store.tasks.decode(stored));
  expect(rows.map(({ life }) => life)).toEqual([second.life, first.life]);
});

it("removes a blob whose writer stalled through its task's removal", async () => {
  const { store, pass, sweep, messagesIn } = await start();
  const tag = store.blobs.tag.bind(store.blobs);
  vi.spyOn(store.blobs, 'tag').mockImplementationOnce((owner) =>
    tag(owner).finally(() => store.blobs.purge(owner.life)),
  );
  await store.blobs.put({ id: 'task', life: 'life' }, [Buffer.from('late')]);

  pass(2 * HOUR_MS);
  await sweep();
  expect(await messagesIn(store.names.blobs.name)).toBe(0);
});

it.each(['before', 'after'])('removes a blob that nothing names, though its task ends %s it is swept', async (when) => {
  const { store, create, pass, sweep, messagesIn } = await start();
  const task = await create();
  await store.blobs.put(task, [Buffer.from('of a commit that lost its fence')]);
  const end = async () => expect((await endWithoutWorker(store, task, () => true))?.end?.plain).toBe(true);

  if (when === 'before') await end();
  pass(2 * HOUR_MS);
  await sweep('blobs');
  if (when === 'after') await end();
  pass(2 * HOUR_MS);
  await sweep();
  expect([await messagesIn(store.names.registry.name), await messagesIn(store.names.blobs.name)]).toEqual([0, 0]);
});

it('finishes a deletion when another service purges the task in the middle of it', async () => {
  const { store, create, messagesIn } = await start();
  const task = await create();
  const events = [storedEvent('TASK_MESSAGE', { message: 'x'.repeat(600_000), level: 'info' })];
  await store.log.appendUnfenced(task, { events }, 'large');
  const get = store.blobs.get.bind(store.blobs);
  vi.spyOn(store.blobs, 'get').mockImplementationOnce(async (life, blob) => {
    await deleteTask(store, (await store.tasks.find(task))!);
    return get(life, blob);
  });

  await deleteTask(store, task);
  expect([await messagesIn(store.names.registry.name), await messagesIn(store.names.blobs.name)]).toEqual([0, 0]);
});

it.each(['no parent', 'a parent'])(
  'finishes a cut-off deletion after a late input whose blob was purged has landed (%s)',
  async (kind) => {
    const { store, create, pass, sweep } = await start();
    const parent = kind === 'a parent' ? { ...refOf(await create('parent')), operationId: '1' } : undefined;
    const task = (await store.tasks.amend(await create(), () => ({ parent })))!;
    const events = [storedEvent('TASK_MESSAGE', { message: 'x'.repeat(600_000), level: 'info' })];
    await store.log.appendUnfenced(task, { events }, 'early');
    const late = await store.log.encode(task, { events });
    vi.spyOn(store.tasks, 'remove').mockRejectedValueOnce(crash);
    await expect(deleteTask(store, task)).rejects.toBe(crash);
    await store.broker.append(store.names.log(task), late.bytes);

    pass(60_000);
    await sweep();
    expect(await store.tasks.find(task)).toBeUndefined();
  },
);

it('stops a displaced writer whose log was purged and then took a late input', async () => {
  const { store, create } = await start();
  const task = await create();
  const stale = new LogWriter(store.log, task);
  await stale.write(() => ({}));
  await deleteTask(store, task);
  await store.log.appendUnfenced(task, {}, 'late');

  expect(await stale.write(() => ({}))).toBe(false);
  expect(stale.gone).toBe(true);
});

it('does not skip to a late input when the log is purged in the middle of a read', async () => {
  const { store, create } = await start();
  const task = await create();
  await store.log.appendUnfenced(task, {}, 'first');
  const read = store.broker.read.bind(store.broker);
  vi.spyOn(store.broker, 'read').mockImplementationOnce(async (...request) => {
    await store.log.purge(task);
    await store.log.appendUnfenced(task, {}, 'late');
    return read(...request);
  });

  const reader = new LogWriter(store.log, task);
  await reader.catchUp();
  expect([reader.gone, reader.state.head]).toEqual([true, 0]);
});

it.each(['log', 'log and record'])(
  'acknowledges no cancellation of an ended task whose %s went meanwhile',
  async (gone) => {
    const { store, create } = await start();
    const task = await create();
    const writer = new LogWriter(store.log, task);
    await writer.write((state) => endingDraft(state, { kind: 'completed', resultJson: '1' }, Date.now()));
    const ended = await recordEnd(store, task, writer.state);
    await (gone === 'log' ? store.log.purge(task) : deleteTask(store, ended!));

    expect(await cancelTask(store, task, 'too late')).toBe(false);
  },
);

it.each(['before', 'after'])(
  "gives no stale writer's event from a purged log to a client that joined %s the purge",
  async (joined) => {
    const { store, create } = await start();
    const task = await create();
    const writer = new LogWriter(store.log, task);
    await writer.write((state) => endingDraft(state, { kind: 'completed', resultJson: '1' }, Date.now()));
    const ended = await recordEnd(store, task, writer.state);
    const tails = new Tails(store, createLogger({ level: 'silent' }));
    const early = joined === 'before' ? await tails.follow(task, undefined) : undefined;
    await store.log.purge(task);
    const stale = await store.log.encode(task, {
      events: [storedEvent('TASK_MESSAGE', { message: 'x', level: 'info' })],
    });
    await store.log.appendFenced(task, stale, 0);

    const follower = early ?? (await tails.follow(ended!, undefined));
    const deliver = vi.fn();
    const error = await new Promise((finish) => follower.run({ congested: false, deliver, finish }));
    expect(error).toMatchObject({ status: 404 });
    expect(deliver).not.toHaveBeenCalled();
  },
);

describe("a conversation's history", () => {
  const chat = { ownerId: 'alice', conversationId: 'chat' };
  const everyTurn = async () => true;

  async function talk() {
    const staged = await start();
    const { store, pass, sweep } = staged;
    onTestFinished(() => void vi.restoreAllMocks());
    const type = { type: 'agent', version: '1', firstAnnouncedAt: 0, agent: { followUp: 'queue' as const } };
    async function endedTurn(message: string) {
      const { task } = await createTask(store, { ...chat, clientRequestId: message, type, input: { message } });
      return (await endWithoutWorker(store, task, () => true))!;
    }
    /** Has `meanwhile` happen just before the next such write, after which its writer dies. */
    function stall(method: 'put' | 'add', meanwhile: () => Promise<unknown>) {
      const write = Conversation.prototype[method] as (...args: unknown[]) => Promise<unknown>;
      vi.spyOn(Conversation.prototype, method).mockImplementationOnce(async function (this: Conversation, ...args) {
        await meanwhile();
        await write.apply(this, args);
        throw crash;
      });
    }
    const stored = () => staged.messagesIn(store.names.history.name);
    const said = async () =>
      (await listMessages(store, chat, { limit: 9 }, everyTurn)).messages.filter(({ role }) => role === 'user').length;
    const sweepLater = () => (pass(HOUR_MS), sweep('history'));
    return { store, endedTurn, stall, stored, said, sweepLater };
  }

  it.each(['put', 'add'] as const)('loses what a late %s writes after its erasure', async (method) => {
    const { store, endedTurn, stall, stored, sweepLater } = await talk();
    const task = await endedTurn('my secret');
    stall(method, () => closeTurn(store, task).then(() => deleteConversation(store, chat, everyTurn)));
    await expect(closeTurn(store, task)).rejects.toBe(crash);
    expect(await stored()).toBe(1);
    await sweepLater();

    expect(await stored()).toBe(0);
  });

  it('loses the copy of a writer that died before its entry, and keeps the turns', async () => {
    const { store, endedTurn, stall, stored, said, sweepLater } = await talk();
    await closeTurn(store, await endedTurn('first'));
    stall('put', async () => undefined);
    await expect(closeTurn(store, await endedTurn('second'))).rejects.toBe(crash);
    await sweepLater();
    await sweepLater();

    expect([await stored(), await said()]).toEqual([4, 2]);
  });

  it('keeps a turn whose writer stalls before its entry for longer than orphans are kept', async () => {
    const { store, endedTurn, stall, said, sweepLater } = await talk();
    stall('add', sweepLater);
    await expect(closeTurn(store, await endedTurn('slow'))).rejects.toBe(crash);

    expect(await said()).toBe(1);
  });
});

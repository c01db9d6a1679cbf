import { describe, expect, it } from 'vitest';
import type { Checkpoint } from '../../libs/core/checkpoint.js';
import { storedEvent, type StoredEvent } from '../../libs/core/event.js';
import type { Journal, JournalEntry } from '../../libs/durable/replay/journal.js';
import { echo, waiting } from './child-tasks.js';

/** One new task, and what the world outside can do to it. */
export interface JournalSubject {
  /** Takes the task, also from a claim that stands. */
  claim(): Promise<Journal>;
  /** Each resolves once its input is in the log. */
  signal(id: string, name: string, payload: unknown): Promise<void>;
  succeedCallback(callbackId: string, value: string): Promise<void>;
  answer(suspendId: string, actionType: string): Promise<void>;
  /** The log, commit by commit. */
  commits(): Promise<{ entries: readonly JournalEntry[]; events: readonly StoredEvent[] }[]>;
}

const note = (id: string, value?: string): Checkpoint => ({
  kind: 'note',
  id,
  at: 1,
  key: 'k',
  ...(value && { value }),
});
const message = (text: string) => storedEvent('TASK_MESSAGE', { message: text });
const ids = (entries: readonly JournalEntry[]) => entries.map((entry) => entry.id);
const inputs = (entries: readonly JournalEntry[]) => entries.filter((entry) => entry.kind === 'input');

function listen(journal: Journal) {
  const heard: JournalEntry[] = [];
  let wake = () => {};
  journal.follow((entries) => {
    heard.push(...entries);
    wake();
  });
  const until = async (done: () => boolean) => {
    while (!done()) await new Promise<void>((resolve) => (wake = resolve));
  };
  return {
    journal,
    heard,
    until,
    async commit(...checkpoints: Checkpoint[]) {
      journal.append(checkpoints, [], 'now');
      await until(() => heard.some((entry) => entry.id === checkpoints.at(-1)!.id));
    },
    async input() {
      await until(() => inputs(heard).length > 0);
      return inputs(heard)[0]!;
    },
  };
}

/** What the runtime may assume of any journal. */
export function journalContract(name: string, create: () => Promise<JournalSubject>): void {
  const begin = async () => {
    const task = await create();
    const eventTypes = async () => (await task.commits()).flatMap(({ events }) => events.map(({ type }) => type));
    return { task, eventTypes, ...listen(await task.claim()) };
  };
  const question = (journal: Journal, expiresAt?: number) => {
    const id = journal.idFor('question', '1');
    const asked = {
      kind: 'USER_ACTION_REQUIRED' as const,
      reasonCode: 'why',
      allowedActions: ['yes'],
      schemaVersion: 1,
    };
    return { id, operationId: '1', expiresAt, question: { suspendId: id, ...asked } };
  };

  describe.concurrent(`${name} journal`, () => {
    it('tells the listener of checkpoints only once they are in the log, and in order', async () => {
      const { task, journal, heard, until } = await begin();
      const expected = Array.from({ length: 200 }, (_, index) => String(index));
      for (const id of expected) journal.append([note(id)], [], Number(id) % 3 ? 'soon' : 'now');
      expect([journal.history, heard]).toEqual([[], []]);
      await until(() => heard.length >= expected.length);
      const commits = (await task.commits()).filter(({ entries }) => entries.length > 0);
      expect(ids(heard)).toEqual(expected);
      expect(ids(commits.flatMap(({ entries }) => entries))).toEqual(expected);
      expect(commits.length, 'appends share commits').toBeLessThan(10);
    });

    it('lands the checkpoints and events of one append in one commit, even if nothing urges it', async () => {
      const { task, journal, heard, until } = await begin();
      journal.append([note('a'), note('b')], [message('one'), message('two')], 'soon');
      await until(() => heard.length === 2);
      const commit = (await task.commits()).find(({ entries }) => entries.length > 0)!;
      expect(ids(commit.entries)).toEqual(['a', 'b']);
      expect(commit.events.slice(-2)).toEqual([message('one'), message('two')]);
    });

    it('gives the next claim what the last one heard, unchanged and in the same order', async () => {
      const { task, heard, commit } = await begin();
      await commit(note('text', '"żółć 🎞\\n\u2028\ud800"'), note('bare'));
      await task.signal('s', 'go', { nested: [1, null] });
      await commit(note('large', 'x'.repeat(3_000_000)));
      expect(heard.map((entry) => entry.kind)).toEqual(['note', 'note', 'input', 'note']);
      expect((await task.claim()).history).toEqual(heard);
    });

    it('passes on an input once, however often it is appended, live and in the history', async () => {
      const { task, heard, commit } = await begin();
      for (const id of ['first', 'first', 'second', 'first']) await task.signal(id, 'go', id);
      await commit(note('end'));
      expect(inputs(heard)).toMatchObject([{ payload: 'first' }, { payload: 'second' }]);
      const next = listen(await task.claim());
      await task.signal('first', 'go', 'first');
      await next.commit(note('later'));
      expect([inputs(next.journal.history).length, ids(next.heard)]).toEqual([2, ['later']]);
    });

    it('keeps an input that lands between the claim and the call of follow', async () => {
      const task = await create();
      const journal = await task.claim();
      await task.signal('s', 'early', 1);
      const { heard, commit } = listen(journal);
      await commit(note('end'));
      expect(inputs([...journal.history, ...heard])).toMatchObject([{ type: 'signal', name: 'early' }]);
    });

    it('lets nothing more in from a claim that was taken over', async () => {
      const { task, journal, heard, commit } = await begin();
      await commit(note('before'));
      const next = listen(await task.claim());
      journal.append([note('stale')], [message('stale')], 'now');
      await next.commit(note('after'));
      await next.commit(note('last'));
      expect(ids(heard)).toEqual(['before']);
      expect(ids((await task.claim()).history)).toEqual(['before', 'after', 'last']);
      expect(JSON.stringify(await task.commits())).not.toContain('stale');
    });

    it('makes a writer wait when its buffer is full, and loses nothing', async () => {
      const { task, journal, commit } = await begin();
      expect(journal.room()).toBeUndefined();
      let count = 0;
      while (!journal.room() && count < 100_000) journal.append([], [message(String(count++).padEnd(500))], 'soon');
      expect(count).toBeLessThan(100_000);
      await journal.room();
      await commit(note('end'));
      const events = (await task.commits()).flatMap(({ events }) => events);
      const numbers = events.flatMap(({ type, payload }) =>
        type === 'TASK_MESSAGE' ? Number(JSON.parse(payload).message) : [],
      );
      expect(numbers).toEqual(Array.from({ length: count }, (_, index) => index));
    });

    it('parks a quiet task, with its queued events written, and takes nothing afterwards', async () => {
      const { task, journal, commit, eventTypes } = await begin();
      await commit(note('a'));
      journal.append([], [message('last words')], 'soon');
      expect(await journal.park(undefined)).toBe(true);
      journal.append([note('late')], [], 'now');
      expect(await eventTypes()).toContain('TASK_MESSAGE');
      expect(ids((await task.claim()).history)).toEqual(['a']);
    });

    it('never parks past an input that the listener has not heard', async () => {
      const { task, journal, heard, commit } = await begin();
      await task.signal('s', 'go', 1);
      const heardBefore = heard.length === 1;
      if (heardBefore) await task.signal('t', 'go', 2);
      const count = heard.length;
      const parked = await journal.park(undefined);
      expect(heard).toHaveLength(heardBefore ? 2 : 1);
      expect(parked).toBe(heard.length === count);
      if (!parked) await commit(note('the claim is kept'));
    });

    it('gives the same ids on every claim, and others for another kind, operation or task', async () => {
      const idsOf = (journal: Journal) =>
        (['question', 'callback', 'child', 'idempotency'] as const).flatMap((kind) =>
          ['1', '2'].map((operationId) => journal.idFor(kind, operationId)),
        );
      const { task, journal } = await begin();
      expect(idsOf(await task.claim())).toEqual(idsOf(journal));
      expect(new Set([...idsOf(journal), ...idsOf((await begin()).journal)]).size).toBe(16);
    });

    it("delivers a callback's result, although two claims opened it", async () => {
      const { task, journal } = await begin();
      const request = { id: journal.idFor('callback', '1'), operationId: '1' };
      await journal.openSuspension(request);
      const next = listen(await task.claim());
      await next.journal.openSuspension(request);
      await task.succeedCallback(request.id, 'not JSON');
      expect(await next.input()).toMatchObject({ type: 'result', operationId: '1', value: 'not JSON' });
    });

    it('delivers an answer, which a later withdrawal does not undo', async () => {
      const { task, journal, input, commit, heard, eventTypes } = await begin();
      const request = question(journal);
      await journal.openSuspension(request);
      await task.answer(request.id, 'yes');
      expect(await input()).toMatchObject({ type: 'action', operationId: '1', actionType: 'yes' });
      await journal.withdrawSuspension(request.id);
      await commit(note('end'));
      expect(inputs(heard)).toHaveLength(1);
      expect((await eventTypes()).filter((type) => type !== 'TASK_STARTED')).toEqual(['TASK_ACTION_ACCEPTED']);
    });

    it('closes a question that expires, and tells clients', async () => {
      const { journal, input, eventTypes } = await begin();
      await journal.openSuspension(question(journal, Date.now() + 20));
      expect(await input()).toMatchObject({ type: 'closure', operationId: '1', reason: 'timeout' });
      expect(await eventTypes()).toContain('TASK_SUSPENSION_CLOSED');
    });

    it('closes a callback whose heartbeat is missing', async () => {
      const { journal, input } = await begin();
      await journal.openSuspension({ id: journal.idFor('callback', '1'), operationId: '1', heartbeatTimeoutMs: 20 });
      expect(await input()).toMatchObject({ type: 'closure', operationId: '1', reason: 'heartbeat' });
    });

    it('closes a question once, however often it is withdrawn', async () => {
      const { journal, input, eventTypes } = await begin();
      const request = question(journal);
      await journal.openSuspension(request);
      await journal.withdrawSuspension(request.id);
      await journal.withdrawSuspension(request.id);
      expect(await input()).toMatchObject({ type: 'closure', reason: 'withdrawn' });
      expect((await eventTypes()).filter((type) => type === 'TASK_SUSPENSION_CLOSED')).toHaveLength(1);
    });

    it("delivers a child's result once, however often it is started", async () => {
      const { journal, input, heard, commit } = await begin();
      const request = { operationId: '1', taskType: echo.type, input: '{"a":1}' };
      await journal.startChild(request);
      expect(await input()).toMatchObject({ type: 'result', operationId: '1', value: '{"a":1}' });
      await journal.startChild(request);
      await commit(note('end'));
      expect(inputs(heard)).toHaveLength(1);
    });

    it('delivers a failure that names the type of a child that cannot start', async () => {
      const { journal, input } = await begin();
      await journal.startChild({ operationId: '1', taskType: 'no-such-type', input: undefined });
      expect(await input()).toMatchObject({ error: { message: expect.stringContaining('no-such-type') } });
    });

    it('cancels a child', async () => {
      const { journal, input } = await begin();
      await journal.startChild({ operationId: '1', taskType: waiting.type, input: '{}' });
      await journal.cancelChild('1');
      expect(await input()).toMatchObject({ type: 'failure', operationId: '1' });
    });
  });
}

import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { eventPayloads } from '../../../protocol/events.js';
import { forever, launch, starter } from '../../../test/support/memory-run.js';
import { defineTask, retryPresets, SignalTimeoutError, SuspensionExpiredError, TaskError } from '../index.js';

const approval = { reasonCode: 'approval_required', allowedActions: ['approve', 'reject'] };
const nameOf = (error: any) => `${error.name}: ${error.message}`;

describe('a question', () => {
  it('reaches its own branch when several are answered out of order', async () => {
    const run = launch(
      async (_, ctx) => {
        const ask = async (item: string) => (await ctx.suspend({ ...approval, interaction: { item } })).payload?.for;
        return Promise.all(['a', 'b', 'c'].map(ask));
      },
      { replayAfterEveryCheckpoint: true },
    );
    await run.question(2);
    for (const { suspendId, interaction } of run.payloads('TASK_SUSPENDED').reverse()) {
      run.task.suspensions.answer(suspendId, { actionType: 'approve', payload: { for: interaction.item } });
    }
    expect(await run.result()).toEqual(['a', 'b', 'c']);
    expect(run.payloads('TASK_SUSPENDED')).toHaveLength(3);
  });

  it('is announced as the protocol says, and rejects when it expires', async () => {
    const config = { ...approval, kind: 'EXTERNAL_CONFIRMATION_PENDING', uiHints: { title: 'Pay?' } } as const;
    const run = launch(async (_, ctx) =>
      ctx.suspend('pay', { ...config, timeout: { days: 3 } }).catch((error) => error instanceof SuspensionExpiredError),
    );
    const question = eventPayloads.TASK_SUSPENDED.parse(await run.question());
    expect(question).toMatchObject({ ...config, schemaVersion: 1 });
    expect(Date.parse(question.expiresAt!) - Date.now()).toBeGreaterThan(71 * 3_600_000);
    run.task.clock.skipTo(Date.parse(question.expiresAt!));
    expect(await run.result()).toBe(true);
  });

  it('publishes its payload schema and parses the answer with it', async () => {
    const payloadSchema = z
      .object({ note: z.string().default('none') })
      .refine(({ note }) => note !== 'bad', 'Not that');
    const run = launch(async (_, ctx) => [
      (await ctx.suspend({ ...approval, payloadSchema })).payload.note,
      await ctx.suspend('second', { ...approval, payloadSchema }).catch(nameOf),
    ]);
    const { suspendId } = await run.question();
    expect(run.task.suspensions.request(suspendId)?.payloadSchema).toMatchObject({ properties: { note: {} } });
    run.task.suspensions.answer(suspendId, { actionType: 'approve' });
    run.task.suspensions.answer((await run.question(1)).suspendId, { actionType: 'reject', payload: { note: 'bad' } });
    expect(await run.result()).toEqual([
      'none',
      'SuspensionError: The answer to question "second" is not valid: Not that',
    ]);
  });

  it('is withdrawn before the task ends, if nothing awaits it any more', async () => {
    const run = launch(async (_, ctx) => void (await Promise.race([ctx.suspend(approval), ctx.step(() => 1)])));
    await run.result();
    const types = run.task.events.map(({ type }) => type);
    expect(types).toEqual(['TASK_STARTED', 'TASK_SUSPENDED', 'TASK_SUSPENSION_CLOSED', 'TASK_COMPLETED']);
  });
});

describe('signals', () => {
  it('are kept when early, and each is taken once and in order', async () => {
    const run = launch(
      async (_, ctx) => {
        await ctx.step(async () => 'first');
        const both = await Promise.all([ctx.waitForSignal('note'), ctx.waitForSignal('note')]);
        return [...both, await ctx.waitForSignal('other'), await ctx.waitForSignal('note')];
      },
      { replayAfterEveryCheckpoint: true },
    );
    for (const payload of [1, 2, 3, 4]) run.task.signal('note', payload);
    await run.started('other');
    run.task.signal('other', { late: true });
    expect(await run.result()).toEqual([1, 2, { late: true }, 3]);
  });

  it('that come after a timeout are left for the next wait', async () => {
    const run = launch(async (_, ctx) => [
      await ctx.waitForSignal('go', { timeout: { minutes: 1 } }).catch((error) => error instanceof SignalTimeoutError),
      await ctx.waitForSignal('go'),
    ]);
    await run.started('go');
    run.task.clock.skipTo(run.task.clock.now() + 61_000);
    run.task.signal('go', 'late');
    expect(await run.result()).toEqual([true, 'late']);
  });
});

describe('a callback', () => {
  it('keeps its id across claims, and its result passes through the serdes', async () => {
    const ids = new Set<string>();
    const run = launch(
      async (_, ctx) => {
        const [result, id] = await ctx.createCallback({ serdes: { deserialize: async (text) => Number(text) } });
        ids.add(id);
        await ctx.step(() => run.task.suspensions.succeed(id, '42'));
        await ctx.wait({ hours: 1 });
        return result;
      },
      { replayAfterEveryCheckpoint: true },
    );
    expect(await run.result()).toBe(42);
    expect(ids.size).toBe(1);
  });

  it('says how it failed', async () => {
    const run = launch(async (_, ctx) => {
      const { suspensions, clock } = run.task;
      const missBeat = async () => clock.skipTo(clock.now() + 61_000);
      return [
        await ctx
          .waitForCallback(async (id) => suspensions.fail(id, { name: 'Declined', message: 'no' }))
          .catch(nameOf),
        await ctx.waitForCallback(missBeat, { heartbeatTimeout: { minutes: 1 } }).catch(nameOf),
        await ctx
          .waitForCallback(() => Promise.reject(new Error('down')), { retryStrategy: retryPresets.noRetry })
          .catch(nameOf),
        await ctx.step(() => suspensions.pending.length),
      ];
    });
    expect(await run.result()).toEqual([
      'CallbackExternalError: no',
      'CallbackTimeoutError: Callback timed out on heartbeat',
      'CallbackSubmitterError: down',
      0,
    ]);
  });
});

describe('a child task', () => {
  it('runs once however often its parent is cut off, and passes on its result or its code', async () => {
    let runs = 0;
    const double = defineTask({
      type: 'double',
      run: async (number: number) => {
        runs++;
        if (number < 0) throw new TaskError('Negative.', { code: 'NEGATIVE' });
        return number * 2;
      },
    });
    const run = launch(async (_, ctx) => ctx.invoke('named', 'double', -(await ctx.invoke(double, 2))), {
      replayAfterEveryCheckpoint: true,
      child: () => starter(double.run),
    });
    expect(await run.ending).toMatchObject({ code: 'NEGATIVE', error: { name: 'InvokeError', message: 'Negative.' } });
    expect(runs).toBe(2);
  });

  it('is cancelled when its context ends without it', async () => {
    const child = starter(async (_, ctx) => ctx.step(() => (run.task.signal('enough'), forever())));
    const run = launch(
      async (_, ctx) => {
        await ctx.runInChildContext((inner) => Promise.race([inner.invoke('slow'), inner.waitForSignal('enough')]));
        await ctx.waitForSignal('end');
      },
      { child: () => child },
    );
    await run.started('end');
    expect(run.task.children.get('1-1')?.log.entries).toContainEqual(expect.objectContaining({ type: 'cancel' }));
    run.task.abandon();
  });

  it('is not started with an input that cannot be serialised', async () => {
    const run = launch(async (_, ctx) => ctx.invoke('double', 1n));
    expect(await run.ending).toMatchObject({ code: 'SERIALIZATION_ERROR' });
    expect(run.task.children.size).toBe(0);
  });
});

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { forever, gate, launch, starter } from '../../../test/support/memory-run.js';
import { planRetry } from '../../core/retry/plan.js';
import { retryPresets, type DurableContext, type Serdes } from '../index.js';

const approval = { reasonCode: 'approval_required', allowedActions: ['approve'] };

describe('a replay', () => {
  it('follows the first of an answer and a deadline, when the task wakes after both', async () => {
    for (const answerAfterMs of [50_000, 70_000]) {
      const winners: string[] = [];
      const parked = gate();
      const run = launch(
        async (_, ctx) => {
          const deadline = ctx.wait({ minutes: 1 }).then(() => 'deadline');
          winners.push(await Promise.race([deadline, ctx.suspend(approval).then(() => 'answer')]));
          await ctx.step(async () => 'so that there is a later claim');
        },
        {
          skipTime: false,
          replayAfterEveryCheckpoint: true,
          onClaimEnd: (c) => c.outcome?.kind === 'parked' && parked.open(),
        },
      );
      const { suspendId } = await run.question();
      await parked.opened;
      const { clock, suspensions } = run.task;
      const askedAt = clock.now();
      clock.skipTo(askedAt + answerAfterMs);
      suspensions.answer(suspendId, { actionType: 'approve' });
      clock.skipTo(askedAt + 600_000);
      await run.result();
      expect(winners.length).toBeGreaterThan(1);
      expect(new Set(winners)).toEqual(new Set([answerAfterMs < 60_000 ? 'answer' : 'deadline']));
    }
  });

  it('gives each step its own result when the branches change speed', async () => {
    const ran: string[] = [];
    const run = launch(async (_, ctx) => {
      const order = run.task.claims.length === 1 ? 'cab' : 'bac';
      const branch = async (name: string) => {
        const work = (part: string) => async () => {
          await sleep(order.indexOf(name) * 5);
          ran.push(part);
          return part;
        };
        // Unnamed, and with uneven microtask depth, so that only the order of delivery keeps them apart.
        const first = await ctx.step(work(`${name}1`));
        for (let turn = name.charCodeAt(0) % 3; turn > 0; turn--) await Promise.resolve();
        return [first, await ctx.step(work(`${name}2`))];
      };
      const results = await Promise.all([...'abc'].map(branch));
      await ctx.wait({ hours: 1 });
      return results.flat();
    });
    expect(await run.result()).toEqual(['a1', 'a2', 'b1', 'b2', 'c1', 'c2']);
    expect(ran).toHaveLength(6);
  });

  it('keeps the winner when the handler or a serdes awaits something else on the way', async () => {
    const slow: Serdes<string> = { serialize: async (value) => value, deserialize: (text) => sleep(10, text) };
    const winners: string[] = [];
    const run = launch(async (_, ctx) => {
      const released = gate();
      const loser = ctx.step(() => released.opened.then(() => 'loser'));
      await sleep(5);
      winners.push(await Promise.race([loser, ctx.step(async () => 'winner', { serdes: slow })]));
      released.open();
      await loser;
      await ctx.wait({ hours: 1 });
    });
    await run.result();
    expect(winners).toEqual(['winner', 'winner']);
  });

  it('runs what is missing from a history that was copied with gaps', async () => {
    const ran: string[] = [];
    let broken = true;
    const handler = async (_: unknown, ctx: DurableContext) => {
      const work = (name: string) => async () => {
        ran.push(name);
        if (name === 'b' && broken) throw new Error('broken');
        return name;
      };
      await ctx.step(work('first'));
      await ctx.wait({ hours: 1 });
      await ctx.waitForSignal('go');
      const config = { completionConfig: { toleratedFailureCount: 3 } };
      const once = { retryStrategy: retryPresets.noRetry };
      const batch = await ctx.map([...'abc'], (item, name) => item.step(work(name), once), config);
      batch.throwIfError();
      await ctx.wait({ hours: 1 });
      return [...batch.getResults(), await ctx.waitForSignal('go')];
    };
    let current = launch(handler);
    current.task.signal('go', 'old');
    expect(await current.ending).toMatchObject({ kind: 'failed' });

    const [waitId, mapId] = ['2', '4'];
    const history = planRetry(current.task.log.entries, { taskId: 'again' }).checkpoints.filter(
      ({ id, kind }) => id !== waitId && !(id === mapId && kind === 'finish'),
    );
    [broken, ran.length] = [false, 0];
    current = launch(handler, { history });
    current.task.signal('go', 'new');
    expect(await current.result()).toEqual(['a', 'b', 'c', 'new']);
    expect(ran).toEqual(['b']);
  });

  it('repeats and loses no progress or message, wherever the task is cut off', async () => {
    for (let crashAt = 1; crashAt < 10; crashAt++) {
      const run = launch(
        async (_, ctx) => {
          ctx.message('begin');
          await Promise.all(['a', 'b'].map((name) => ctx.step(async () => name).then(() => ctx.message(name))));
          await ctx.map([1, 2], async (item, number) => {
            await item.wait({ hours: number });
            ctx.progress(number);
          });
          await ctx.wait({ hours: 1 });
          ctx.message('end', 'warning');
        },
        { crashAfter: (_, index) => index === crashAt },
      );
      await run.result();
      expect(run.payloads('TASK_MESSAGE').map(({ message }) => message)).toEqual(['begin', 'a', 'b', 'end']);
      expect(run.payloads('TASK_PROGRESS')).toEqual([{ progress: 1 }, { progress: 2 }]);
    }
  });

  it('is not disturbed by reports that new code adds or removes', async () => {
    const code = (before: number[]) => async (_: unknown, ctx: DurableContext) => {
      for (const percent of before) ctx.progress(percent);
      await ctx.waitForSignal('go');
      ctx.progress(90);
    };
    for (const changed of [[], [10, 20, 30]]) {
      const run = launch(code([10]));
      await run.started('go');
      run.task.start = starter(code(changed));
      run.task.crash();
      run.task.signal('go');
      await run.result();
      expect(run.payloads('TASK_PROGRESS')).toEqual([{ progress: 10 }, { progress: 90 }]);
    }
  });

  it('logs each line once, unless told otherwise', async () => {
    const lines: unknown[] = [];
    const handler = (modeAware: boolean) => async (_: unknown, ctx: DurableContext) => {
      ctx.configureLogger({ modeAware });
      ctx.logger.info('before', { order: 7 });
      await ctx.step('work', async (step) => step.logger.warn('attempt %d', step.attempt));
      await ctx.wait({ hours: 1 });
      ctx.logger.info('after');
    };
    const host = { log: (...line: unknown[]) => void lines.push(line) };
    await launch(handler(true), { host }).result();
    expect(lines.splice(0)).toEqual([
      ['info', { data: { order: 7 } }, 'before'],
      ['warn', { operationId: '1', operationName: 'work', attempt: 1 }, 'attempt 1'],
      ['info', {}, 'after'],
    ]);
    await launch(handler(false), { host }).result();
    expect(lines).toHaveLength(4);
  });

  it('withdraws a question that a crash left open inside a finished context', async () => {
    const at = Date.now();
    const run = launch(async (_, ctx) => ctx.runInChildContext(forever).then(() => ctx.waitForSignal('go')), {
      history: [
        { kind: 'start', id: '1', at, type: 'CONTEXT', subType: 'RunInChildContext' },
        { kind: 'start', id: '1-1', at, type: 'CALLBACK', subType: 'Callback', parentId: '1', target: 'left' },
        { kind: 'finish', id: '1', at, status: 'SUCCEEDED' },
      ],
    });
    run.task.suspensions.open({ id: 'left', operationId: '1-1' });
    await run.started('go');
    expect(run.task.suspensions.pending).toEqual([]);
    run.task.abandon();
  });
});

describe('changed code', () => {
  const original = async (_: unknown, ctx: DurableContext) => {
    const price = await ctx.step('price', async () => 5);
    await ctx.waitForSignal('go');
    return price;
  };

  async function pausedBy(changed: typeof original) {
    const run = launch(original);
    await run.started('go');
    run.task.start = starter(changed);
    run.task.crash();
    const pause = await run.question();
    return { ...run, pause, detail: run.task.suspensions.request(pause.suspendId)!.operatorDetail! };
  }

  it('pauses the task once, runs nothing, and resumes when it is mended', async () => {
    let charged = false;
    const run = await pausedBy(async (_, ctx) => {
      const [price] = await Promise.all([
        ctx.step('tax', () => 1),
        ctx.wait({ days: 1 }),
        ctx.step(() => (charged = true)),
      ]);
      return price;
    });
    expect(run.pause).toMatchObject({
      kind: 'SYSTEM_PAUSED',
      allowedActions: ['resume'],
    });
    expect(run.detail).toMatchObject({ expected: 'step "price"', found: 'step "tax"' });
    expect(JSON.stringify(run.task.events)).not.toMatch(/price|tax/);
    run.task.signal('go');
    run.task.suspensions.answer(run.pause.suspendId, { actionType: 'resume' });
    const again = await run.question(1);
    run.task.start = starter(original);
    run.task.crash();
    run.task.suspensions.answer(again.suspendId, { actionType: 'resume' });
    expect(await run.result()).toBe(5);
    expect(run.payloads('TASK_SUSPENDED')).toHaveLength(2);
    expect(charged).toBe(false);
  });

  it('tries the mended code when the answer comes before the paused task has parked', async () => {
    const run = launch(original);
    await run.started('go');
    run.task.start = starter((_, ctx) => ctx.step('tax', () => 1));
    const unwatch = run.task.log.watch(() => {
      const [pause] = run.payloads('TASK_SUSPENDED');
      if (!pause) return;
      unwatch();
      run.task.start = starter(original);
      run.task.signal('go');
      run.task.suspensions.answer(pause.suspendId, { actionType: 'resume' });
    });
    run.task.crash();
    expect(await Promise.race([run.result(), run.question(1)])).toBe(5);
  });

  it.each([
    ["the handler's end", async () => 0],
    ['the error "oops"', () => Promise.reject(new Error('oops'))],
    [
      expect.stringMatching(/cannot deserialise the result of step "price": unreadable/),
      (_: unknown, ctx: DurableContext) =>
        ctx.step('price', () => 5, {
          serdes: { serialize: async () => '', deserialize: () => Promise.reject(new Error('unreadable')) },
        }),
    ],
  ])('does not end the task (%#)', async (found, changed) => {
    const run = await pausedBy(changed);
    expect(run.detail.found).toEqual(found);
    run.task.start = starter(original);
    run.task.crash();
    run.task.signal('go');
    expect(await run.result()).toBe(5);
    expect(run.payloads('TASK_SUSPENSION_CLOSED')).toEqual([{ suspendId: run.pause.suspendId, reason: 'withdrawn' }]);
  });

  it('leaves a paused task cancellable', async () => {
    const run = await pausedBy(async () => 0);
    run.task.cancel('given up');
    expect(await run.ending).toEqual({ kind: 'cancelled', reason: 'given up' });
  });
});

import { retryPresets, StepSemantics, type DurableContext, type StepConfig } from 'taskreel';
import { describe, expect, it } from 'vitest';
import { forever, launch } from '../../../test/support/memory-run.js';
import type { Entry } from '../commit.js';
import { planRetry, type RetryChoices } from './plan.js';

const noRetry = { retryStrategy: retryPresets.noRetry };
const once = { ...noRetry, semantics: StepSemantics.AtMostOncePerRetry };
const question = { reasonCode: 'approval_required', allowedActions: ['approve', 'reject'] };

/** A step whose name ends in "!" fails in the first task, and one that ends in "…" hangs there. */
type Step = (context: DurableContext, name: string, config?: StepConfig<string>) => Promise<string>;
type Handler = (context: DurableContext, step: Step) => Promise<unknown>;

let count = 0;

/** Starts a task on the real runtime. All its retries share the secret of their keys, as they do in production. */
function start(handler: Handler, history?: Entry[]) {
  const ran: string[] = [];
  const keys: Record<string, string> = {};
  const step: Step = async (context, name, config = noRetry) =>
    context.step(
      name,
      async ({ idempotencyKey }) => {
        ran.push(name);
        keys[name] = idempotencyKey;
        if (!history && name.endsWith('!')) throw new Error('not found');
        return !history && name.endsWith('…') ? forever() : name;
      },
      config,
    );
  const run = launch((_, context) => handler(context, step), { task: { id: 'family' }, history });
  return {
    ...run,
    ran,
    keys,
    async answer(actionType = 'approve', index = 0) {
      const { suspendId } = await run.question(index);
      run.task.suspensions.answer(suspendId, { actionType, clientActionId: `answer-${++count}` });
    },
    async cancelAt(name: string) {
      await expect.poll(() => ran, { interval: 1 }).toContain(name);
      run.task.cancel();
    },
    async retry(choices: Partial<RetryChoices> = {}, edit = (entries: Entry[]) => entries) {
      await run.ending;
      return start(handler, planRetry(edit(run.task.log.entries), { taskId: `t${++count}`, ...choices }).checkpoints);
    },
  };
}

async function rerun(handler: Handler, edit?: (entries: Entry[]) => Entry[]): Promise<string[]> {
  const retry = await start(handler).retry({}, edit);
  await retry.ending;
  return retry.ran;
}

const ignore = () => 'ignored';

const unrelated: Handler = async (ctx, step) => {
  await step(ctx, 'coupon!').catch(ignore);
  await step(ctx, 'charge');
  throw new Error('Address not found');
};

/** Fails with the error that `wrap` makes, after clean-up that would make the failure look handled. */
const shipping =
  (wrap: (error: Error) => unknown): Handler =>
  async (ctx, step) => {
    try {
      return await step(ctx, 'ship!');
    } catch (error) {
      await step(ctx, 'notify');
      throw wrap(error as Error);
    }
  };
const wrapped = shipping((cause) => new Error('Could not ship', { cause }));

describe('the failure that a retry runs again', () => {
  const thenReport = async (ctx: DurableContext, step: Step, error: unknown) => {
    if (!error) return;
    await step(ctx, 'report');
    throw new Error('Some failed', { cause: error });
  };
  const tolerant = { completionConfig: { toleratedFailureCount: 9 } };
  const map =
    (config: object): Handler =>
    async (ctx, step) => {
      const each = (item: DurableContext, index: number) => (index === 0 ? step(item, 'a') : wrapped(item, step));
      const batch = await ctx.map([0, 1, 2], each, { ...tolerant, ...config });
      await thenReport(ctx, step, batch.getErrors()[0]);
    };

  it.each<[string, Handler, string[]]>([
    ['is not one with a like message', unrelated, []],
    [
      'is not one with a like message in a context',
      (ctx, step) => ctx.runInChildContext((c) => unrelated(c, step)),
      [],
    ],
    [
      'is not all that followed a callback which lost a race',
      async (ctx, step) => {
        await Promise.race([step(ctx, 'work'), ctx.waitForCallback('abort', async () => undefined)]);
        return [await step(ctx, 'charge'), await step(ctx, 'ship!')];
      },
      ['ship!'],
    ],
    ['is found as a cause', wrapped, ['ship!']],
    ['is found among errors', shipping((error) => new AggregateError([new Error('', { cause: error })])), ['ship!']],
    [
      'is found through contexts, after a replay',
      async (ctx, step) => {
        const inner = (c: DurableContext) => c.runInChildContext((d) => wrapped(d, step), { virtualContext: true });
        await thenReport(ctx, step, await ctx.runInChildContext(inner).then(() => undefined, Object));
      },
      ['ship!'],
    ],
    ['is each failed item of a map', map({}), ['ship!', 'ship!']],
    ['is each failed item of a flat map', map({ nesting: 'FLAT' }), ['ship!', 'ship!']],
    [
      'is found through allSettled',
      async (ctx, step) => {
        const [, second] = await ctx.promise.allSettled([step(ctx, 'a'), step(ctx, 'b!')]);
        await thenReport(ctx, step, second?.status === 'rejected' && second.reason);
      },
      ['b!'],
    ],
    [
      'is not one that was caught before a context that did some work',
      async (ctx, step) => {
        await step(ctx, 'coupon!').catch(ignore);
        await ctx.runInChildContext(async (c) => [await step(c, 'charge'), await step(c, 'ship!')]);
      },
      ['ship!'],
    ],
  ])('%s', async (_, handler, expected) => expect(await rerun(handler)).toEqual(expected));

  it('is known by its whole message in a log that noted no causes', async () => {
    const old = (entries: Entry[]) => entries.filter((entry) => entry.kind !== 'note' || entry.key !== 'causes');
    expect(await rerun(unrelated, old)).toEqual([]);
    expect(
      await rerun(
        shipping((error) => error),
        old,
      ),
    ).toEqual(['ship!']);
    expect(
      await rerun(
        shipping((error) => new Error(`No parcel: ${error.message}`)),
        old,
      ),
    ).toEqual(['ship!']);
  });
});

describe('an idempotency key', () => {
  it('changes only for a step that succeeded, and only when an operator runs it again', async () => {
    const first = start(async (ctx, step) => [await step(ctx, 'charge'), await step(ctx, 'ship…')]);
    await first.cancelAt('ship…');
    const byOwner = await first.retry({ fromStep: 'charge' });
    const byOperator = await first.retry({ fromStep: 'charge', operator: true });
    await Promise.all([byOwner.result(), byOperator.result()]);

    expect(byOwner.keys).toEqual(first.keys);
    expect(byOperator.keys['ship…']).toBe(first.keys['ship…']);
    expect(byOperator.keys.charge).not.toBe(first.keys.charge);
  });

  it('follows its step to another place, along a chain, and passes to no other step', async () => {
    const first = start(async (ctx, step) => {
      await step(ctx, 'primary!').catch(() => step(ctx, 'fallback'));
      await step(ctx, 'charge');
      await step(ctx, 'check');
      throw new Error('Stop');
    });
    const second = await first.retry({ fromStep: 'primary!' });
    const third = await (await second.retry()).retry({ fromStep: 'charge' });
    await third.ending;

    expect(second.keys).toEqual({ ...first.keys, fallback: undefined });
    expect(third.keys).toEqual({ charge: first.keys.charge, check: first.keys.check });
  });

  it('of clean-up is not given to the step that takes its place', async () => {
    const first = start(async (ctx, step) => [await wrapped(ctx, step), await step(ctx, 'bill')]);
    const second = await first.retry();
    await second.result();
    expect(Object.values(first.keys)).not.toContain(second.keys.bill);
  });
});

describe('a step that runs at most once', () => {
  it.each(['pay…', 'pay!'])('does not run again in any retry once it has started (%s)', async (name) => {
    const first = start((ctx, step) => step(ctx, name, once));
    if (name === 'pay…') await first.cancelAt(name);
    const second = await first.retry();
    const third = await second.retry({ fromStep: name });
    expect(await third.ending).toMatchObject({ error: { message: expect.stringContaining('at most once') } });
    expect([second.ran, third.ran]).toEqual([[], []]);
    expect(await (await third.retry({ fromStep: name, operator: true })).result()).toBe(name);
  });

  it('is not moved to a new place by a failure that was caught before it', async () => {
    const first = start(async (ctx, step) => {
      await step(ctx, 'primary!').catch(() => step(ctx, 'fallback!').catch(ignore));
      await ctx.runInChildContext((inner) => step(inner, 'pay…', once));
    });
    await first.cancelAt('pay…');
    const second = await first.retry();
    await second.ending;
    expect(second.ran).toEqual([]);
  });

  it('runs again if its strategy says so', async () => {
    const retryStrategy = ({ name }: Error) => ({
      shouldRetry: name === 'StepInterruptedError',
      delay: { milliseconds: 1 },
    });
    expect(await rerun((ctx, step) => step(ctx, 'pay!', { ...once, retryStrategy }))).toEqual(['pay!']);
  });
});

describe('a question that is asked again', () => {
  const refund =
    (config?: StepConfig<string>): Handler =>
    async (ctx, step) => {
      await step(ctx, 'look');
      // The race holds a copy of the answer.
      const { actionType } = await ctx.promise.race([ctx.suspend('review', question)]);
      return [await step(ctx, actionType === 'approve' ? 'refund' : 'decline', config), await step(ctx, 'mail!')];
    };
  async function approved(handler: Handler) {
    const first = start(handler);
    await first.answer();
    return first;
  }

  it('leaves the steps after it finished, if the answer is the same', async () => {
    const second = await (await approved(refund())).retry({ answersSpent: true });
    await second.question();
    second.task.cancel();
    const third = await second.retry();
    await third.answer();
    expect([await third.result(), third.ran]).toEqual([['refund', 'mail!'], ['mail!']]);
  });

  it('can take the task down another path', async () => {
    const second = await (await approved(refund())).retry({ answersSpent: true });
    await second.answer('reject');
    expect(await second.result()).toEqual(['decline', 'mail!']);
  });

  it.each([
    ['an owner repeats a step that succeeded', undefined, { fromStep: 'refund' }, true],
    ['an owner repeats a step that failed', undefined, { fromStep: 'mail!' }, false],
    ['an operator repeats a step that succeeded', undefined, { fromStep: 'refund', operator: true }, false],
    ['an operator repeats a step that runs at most once', once, { fromStep: 'refund', operator: true }, true],
  ])('when %s', async (_, config, choices, asks) => {
    const first = await approved(refund(config));
    await first.ending;
    expect(planRetry(first.task.log.entries, { taskId: 'next', ...choices }).keepsAnswers).toBe(!asks);
  });

  it('may be a callback, whose new id is handed out under a new key', async () => {
    const handedOut: string[] = [];
    const first = start(async (ctx, step) => [
      await ctx.waitForCallback('manager', async (_id, { idempotencyKey }) => void handedOut.push(idempotencyKey)),
      await step(ctx, 'pay!'),
    ]);
    async function answer({ task, until }: Pick<typeof first, 'task' | 'until'>, text: string) {
      const id = await until(() => task.log.entries.flatMap((it) => (it.kind === 'start' && it.target) || [])[0]);
      task.suspensions.succeed(id, text);
    }
    await answer(first, 'old');
    const second = await first.retry({ answersSpent: true });
    await answer(second, 'new');
    expect(await second.result()).toEqual(['new', 'pay!']);
    expect(new Set(handedOut).size).toBe(2);
  });

  it('may be a signal', async () => {
    const first = start(async (ctx, step) => [await ctx.waitForSignal('go'), await step(ctx, 'pay!')]);
    first.task.signal('go', 'old');
    const second = await first.retry({ answersSpent: true });
    second.task.signal('go', 'new');
    expect(await second.result()).toEqual(['new', 'pay!']);
  });
});

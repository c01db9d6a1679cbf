import { afterEach, expect, expectTypeOf, it, vi } from 'vitest';
import { z } from 'zod';
import { forever, gate, launch, starter } from '../../../test/support/memory-run.js';
import { LocalDurableTestRunner } from '../../testing/index.js';
import { defineTask, type DurableContext, type TaskDefinition } from '../index.js';

const question = { reasonCode: 'approval_required', allowedActions: ['approve'] };
const runnerOf = <Result>(handlerFunction: TaskDefinition<any, Result>, settings = {}) =>
  new LocalDurableTestRunner({ handlerFunction, skipTime: true, ...settings });

function warningsOf(): { warnings: string[]; host: { log(level: string, fields: object, message: string): void } } {
  const warnings: string[] = [];
  return { warnings, host: { log: (_level, _fields, message) => void warnings.push(message) } };
}

afterEach(() => void vi.restoreAllMocks());

it('gives each generation its own keys, outputs, questions and children, and the first the ids of any task', async () => {
  const keys: string[] = [];
  const run = launch(
    async ({ turn = 0 } = {}, ctx) => {
      await ctx.step('say', async (step) => void (keys.push(step.idempotencyKey), await step.write(`turn ${turn}`)));
      await ctx.suspend('review', question);
      await ctx.invoke('help', 'helper').catch(() => undefined);
      return turn < 2 ? ctx.continueWith({ turn: turn + 1 }) : turn;
    },
    { replayAfterEveryCheckpoint: true },
  );
  for (const turn of [0, 1, 2])
    run.task.suspensions.answer((await run.question(turn)).suspendId, { actionType: 'approve' });

  expect(await run.result()).toBe(2);
  const starts = run.task.log.entries.filter((entry) => entry.kind === 'start');
  expect(starts.map(({ id }) => id)).toEqual(['1', '2', '3', '1.1', '1.2', '1.3', '2.1', '2.2', '2.3']);
  expect(new Set([...keys, ...starts.flatMap(({ target }) => target ?? [])]).size).toBe(9);
  expect(run.payloads('TASK_OUTPUT').map(({ outputId }) => outputId)).toEqual(['1', '1.1', '2.1']);
  expect(run.payloads('TASK_STARTED')).toHaveLength(1);
});

it('hands over every signal once and in order, whichever commit the worker dies at', async () => {
  const collect = async ({ seen = [] as unknown[] } = {}, ctx: DurableContext) => {
    void ctx.wait({ days: 1 });
    const note = await ctx.waitForSignal('note');
    return note === 'end' ? [...seen, await ctx.waitForSignal('other')] : ctx.continueWith({ seen: [...seen, note] });
  };
  for (let crashAt = 0; crashAt < 24; crashAt++) {
    const run = launch(collect, { skipTime: false, crashAfter: (_commit, index) => index === crashAt });
    run.task.signal('other', 'kept');
    for (const note of ['a', 'b']) run.task.signal('note', note);
    await run.until(() => run.task.log.state.continuation?.generation === 2);
    for (const note of ['c', 'end']) run.task.signal('note', note);
    expect(await run.result()).toEqual(['a', 'b', 'c', 'kept']);
  }
});

it('offers a signal again that an operation took and the handler never saw', async () => {
  const run = launch(async ({ again = false } = {}, ctx) => {
    const next = ctx.waitForSignal('note');
    if (again) return next;
    await ctx.waitForSignal('go');
    return ctx.continueWith({ again: true });
  });
  run.task.signal('note', 'first');
  await run.until(() => run.task.log.entries.some((entry) => entry.kind === 'finish'));
  run.task.signal('go');
  run.task.signal('note', 'second');

  expect(await run.result()).toBe('first');
});

it('abandons what is open, and keeps the output of the steps that finished', async () => {
  const wrote = gate();

  const run = launch(
    async ({ again = false } = {}, ctx) => {
      if (again) return ctx.waitForSignal('end');
      await ctx.step('kept', (step) => step.write('stays'));
      void ctx.step('cut', (step) =>
        step
          .write('goes')
          .then(() => wrote.open())
          .then(forever),
      );
      void ctx.suspend('review', question);
      void ctx.invoke('help', 'helper');
      await ctx.createCallback('paid');
      await ctx.waitForSignal('go');
      return ctx.continueWith({ again: true });
    },
    { child: () => starter(forever), host: { cancelGraceMs: 0 } },
  );
  await Promise.all([wrote.opened, run.question(), run.started('paid'), run.started('go')]);
  run.task.signal('go');
  await run.started('end');

  expect(run.task.suspensions.pending).toEqual([]);
  expect(run.payloads('TASK_SUSPENSION_CLOSED')).toMatchObject([{ reason: 'withdrawn' }]);
  expect(run.task.children.get('4')?.log.state.cancel?.reason).toBe('parent_cancelled');
  expect(run.text()).toEqual({ kept: 'stays' });
  run.task.signal('end', 1);
  expect(await run.result()).toBe(1);
});

it('continues at the call if return is forgotten, and warns of the operation that does not run', async () => {
  const { warnings, host } = warningsOf();
  const sent = vi.fn();
  const run = launch(
    async ({ turn = 0 } = {}, ctx) => {
      if (turn < 3) void ctx.continueWith({ turn: turn + 1 });
      await ctx.step('send', () => void sent(turn));
    },
    { host },
  );
  await run.result();

  expect(sent.mock.calls).toEqual([[3]]);
  expect(warnings).toEqual([expect.stringMatching(/ctx.step was called after ctx.continueWith.*"return ctx/)]);
});

it.each<[string, (ctx: DurableContext) => PromiseLike<unknown>]>([
  ['step "work"', (ctx) => ctx.step('work', () => ctx.continueWith({}))],
  ['the context "group"', (ctx) => ctx.runInChildContext('group', (inner) => inner.continueWith({}))],
  ['the context "outer"', (ctx) => ctx.runInChildContext('outer', () => ctx.continueWith({}))],
])('fails a task that continues inside %s', async (place, body) => {
  const { ending } = launch(async (_input, ctx) => Promise.resolve(body(ctx)).catch(() => 'caught'));
  const message = expect.stringContaining(`ctx.continueWith was called inside ${place}. Return the next input`);
  expect(await ending).toMatchObject({ code: 'INVALID_USAGE', error: { message } });
});

it("is typed by the task's input, and parses each generation's input anew", async () => {
  let made = 0;
  const task = defineTask({
    type: 'count',
    input: z.object({ ids: z.array(z.number()), id: z.number().default(() => ++made), at: z.coerce.date<string>() }),
    async run({ ids, id, at }, ctx) {
      expectTypeOf(ctx.continueWith).parameter(0).toEqualTypeOf<{ ids: number[]; id?: number; at: string }>();
      await ctx.wait({ days: 1 });
      if (ids.length === 2) return { ids: [...ids, id], year: at.getUTCFullYear() };
      return ctx.continueWith({ ids: [...ids, id], at: `${at.getUTCFullYear() + 1}-06-01` });
    },
  });
  expectTypeOf(task.run).returns.resolves.toEqualTypeOf<{ ids: number[]; year: number }>();
  const runner = runnerOf(task, { replayAfterEveryCheckpoint: true });
  const result = (await runner.run({ payload: { ids: [], at: '2030-06-01' } })).getResult();

  expect(result?.year).toBe(2032);
  expect(new Set(result?.ids).size).toBe(3);
});

it.each([
  [{ left: -1 }, 'INVALID_INPUT', /given to ctx.continueWith is not valid: left/],
  [() => 1, 'INVALID_INPUT', /was given a function/],
  [{ left: 1n }, 'SERIALIZATION_ERROR', /ctx.continueWith was given a value that cannot be serialised/],
])('fails the task in the old generation for the input %o', async (next, code, message) => {
  const input = z.object({ left: z.number().refine(async (left) => left >= 0) });
  const runner = runnerOf(defineTask({ type: 'count', input, run: (_input, ctx) => ctx.continueWith(next as never) }));
  await runner.run({ payload: { left: 1 } });

  expect(runner.getEvents().at(-1)?.payload).toMatchObject({ code, message: expect.stringMatching(message) });
});

it('counts operations and events for each generation, and reports progress in each', async () => {
  const run = launch(
    async ({ turn = 0 } = {}, ctx) => {
      ctx.progress(turn);
      await ctx.step('say', (step) => step.write('word'));
      return turn < 9 ? ctx.continueWith({ turn: turn + 1 }) : turn;
    },
    { limits: { maxOperations: 1, maxEvents: 3 } },
  );

  expect(await run.result()).toBe(9);
  expect(run.payloads('TASK_PROGRESS')).toHaveLength(10);
});

it('ends a task that catches its cancellation and continues', async () => {
  const run = launch(async (_input, ctx) => {
    await ctx.waitForSignal('note').catch(() => undefined);
    return ctx.continueWith({});
  });
  await run.started('note');
  run.task.cancel('enough');

  expect(await run.ending).toEqual({ kind: 'cancelled', reason: 'enough' });
});

it('slows a loop with no operation in it, says so once, and times the whole task out', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => undefined);
  const runs = vi.fn((_input: unknown, ctx: DurableContext) => ctx.continueWith({}));
  const result = await runnerOf(defineTask({ type: 'spin', timeout: { seconds: 20 }, run: runs })).run();

  expect(result.getStatus()).toBe('TIMED_OUT');
  expect(runs.mock.calls.length).toBeGreaterThan(100);
  expect(runs.mock.calls.length).toBeLessThan(125);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('Put a ctx.wait'), {}]]);
});

it('asks anew in each generation whose code does not match', async () => {
  const handler = (name: string) => async (_input: unknown, ctx: DurableContext) => {
    await ctx.waitForSignal(name);
    return ctx.continueWith({});
  };
  const run = launch(handler('note'));
  const [matching, other] = [run.task.start, starter(handler('renamed'))];
  for (const turn of [0, 1]) {
    await vi.waitUntil(() => run.task.idle, { interval: 1 });
    run.task.start = other;
    run.task.signal('note');
    const { suspendId } = await run.question(turn);
    run.task.start = matching;
    run.task.suspensions.answer(suspendId, { actionType: 'resume' });
    await run.until(() => run.task.log.state.continuation?.generation === turn + 1);
  }

  expect(new Set(run.payloads('TASK_SUSPENDED').map(({ suspendId }) => suspendId)).size).toBe(2);
  run.task.abandon();
});

it.each([
  ['the whole history', (history: string[], line: string) => [...history, line], 1],
  ['only what is new', (_history: string[], line: string) => [line], 0],
  ['large results of one size', (_history: string[], line: string) => [line.repeat(100)], 0],
])('warns as it should of a step that returns %s', async (_what, next, count) => {
  const { warnings, host } = warningsOf();
  const run = launch(
    async (_input, ctx) => {
      let history: string[] = [];
      for (let turn = 0; turn < 100; turn++) {
        history = await ctx.step(`reply ${turn}`, () => next(history, 'x'.repeat(1000)));
        if (turn === 60) await ctx.wait({ days: 1 });
      }
    },
    { host },
  );
  await run.result();

  const warning = /^Step "reply 90" returns more each time.* 4 MiB.*Return only what is new.*ctx.continueWith/;
  expect(warnings).toEqual(Array.from({ length: count }, () => expect.stringMatching(warning)));
});

import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Program } from './program.js';

/** What a test may watch. */
export interface Observer {
  /** A step's function began. */
  ran?(path: string): void;
  /** A node gave its value to the handler. */
  returned?(path: string, value: unknown): void;
  hasSeen?(path: string): boolean;
}

/** Adds a new id and time whenever it runs, until `expired` says that the value is no longer valid. */
export function varyingSchema(expired: () => boolean | undefined, sync: boolean) {
  const parse = () =>
    expired() ? { issues: [{ message: 'it has expired' }] } : { value: { id: randomUUID(), at: new Date() } };
  return {
    '~standard': { version: 1 as const, vendor: 'test', validate: sync ? parse : () => nextTurn().then(parse) },
  };
}

const retryUpTo = (attempts: number) => (_: Error, attempt: number) => ({
  shouldRetry: attempt < attempts,
  delay: { seconds: 1 },
});

export function describeError(error: any): unknown {
  return { name: error.name, message: error.message, errorType: error.errorType, cause: error.cause?.message };
}

export function describeBatch(batch: any): unknown {
  const { status, completionReason, hasFailure, successCount, failureCount, startedCount, totalCount } = batch;
  const all = batch.all.map(({ index, status, result, error }: any) => [
    index,
    status,
    error ? describeError(error) : result,
  ]);
  return { status, completionReason, hasFailure, successCount, failureCount, startedCount, totalCount, all };
}

const describeSettled = (settled: PromiseSettledResult<unknown>[]) =>
  settled.map((one) => (one.status === 'fulfilled' ? one.value : describeError(one.reason)));

/** The function that programs invoke, under the name `callee`. */
export const callee = (input: { succeeds: boolean }, ctx: any) =>
  ctx.step(
    async () => {
      if (!input.succeeds) throw new RangeError('the callee refused');
      return input;
    },
    { retryStrategy: retryUpTo(1) },
  );

/** `ctx` is Taskreel's context or AWS's. */
export async function interpret(program: Program, ctx: any, observer: Observer = {}, path = 'p'): Promise<unknown> {
  const value = await evaluate(program, ctx, observer, path);
  observer.returned?.(path, value);
  return value;
}

function evaluate(program: Program, ctx: any, observer: Observer, path: string): PromiseLike<unknown> {
  const parts = 'parts' in program ? program.parts : [];
  const part = (index: number, context = ctx) => interpret(parts[index]!, context, observer, `${path}.${index}`);
  const branch = (index: number, run = part) => ctx.runInChildContext(`${path}/${index}`, (c: any) => run(index, c));
  const caught = (index: number, context = ctx) => part(index, context).catch(describeError);
  const step = (name: string | undefined, work: (step: any) => unknown, attempts = Infinity) =>
    ctx.step(name, async (s: any) => (observer.ran?.(name ?? path), work(s)), { retryStrategy: retryUpTo(attempts) });

  switch (program.kind) {
    case 'step':
      return step(program.named ? path : undefined, ({ attempt }) => {
        if (attempt <= program.failures) throw new Error(`${path} is flaky`);
        return program.value;
      });
    case 'doomed':
      return step(path, () => Promise.reject(new TypeError(`${path} is doomed`)), program.attempts);
    case 'throw':
      return Promise.reject(new SyntaxError(`${path} threw`));
    case 'wait':
      return ctx.wait(path, { seconds: program.seconds });
    case 'condition':
      return ctx.waitForCondition(path, async (count: number) => count + 1, {
        initialState: 0,
        waitStrategy: (count: number) => ({ shouldContinue: count < program.rounds, delay: { seconds: 1 } }),
      });
    case 'callback':
      return ctx.waitForCallback(path, async () => observer.ran?.(path));
    case 'invoke':
      return ctx.invoke(path, 'callee', { succeeds: program.succeeds });
    case 'child':
      return branch(0);
    case 'catch':
      return caught(0);
    case 'sequence':
      return (async () => {
        const values = [];
        for (const index of parts.keys()) values.push(await part(index));
        return values;
      })();
    case 'all':
      return ctx.promise.all(
        path,
        parts.map((_, index) => branch(index, caught)),
      );
    case 'allSettled':
      return ctx.promise
        .allSettled(
          path,
          parts.map((_, index) => branch(index)),
        )
        .then((settled: PromiseSettledResult<unknown>[]) => settled.map(({ status }) => status));
    case 'race':
      return ctx.promise.race(path, [branch(0), ctx.waitForCallback(`${path}/unanswered`, async () => undefined)]);
    case 'map':
      return ctx.map(path, parts, (c: any, _: unknown, i: number) => part(i, c), program.config).then(describeBatch);
    case 'parallel': {
      const branches = parts.map((_, i) => ({ name: `${path}/${i}`, func: (c: any) => part(i, c) }));
      return ctx.parallel(path, branches, program.config).then(describeBatch);
    }
    case 'chains':
      return Promise.allSettled(parts.map((_, index) => part(index))).then(describeSettled);
    case 'deadline':
      return Promise.race([part(0), ctx.wait(path, { days: 1 }).then(() => 'too late')]);
    case 'closeRace': {
      const runners = program.turns.map((turns, index) =>
        step(`${path}/${index}`, async () => {
          for (let turn = 0; turn < turns; turn++) await nextTurn();
          return index;
        }),
      );
      return Promise.race(runners).then((winner) => {
        observer.returned?.(`${path}/winner`, winner);
        return step(`${path}/after-${winner}`, () => 'raced');
      });
    }
    case 'question':
      return ctx.suspend(path, { reasonCode: 'check', allowedActions: ['yes'] }).then((a: any) => a.actionType);
    case 'varyingAnswer': {
      const payloadSchema = varyingSchema(() => observer.hasSeen?.(`${path}/payload`), program.sync);
      return ctx.suspend(path, { reasonCode: 'check', allowedActions: ['yes'], payloadSchema }).then((a: any) => {
        observer.returned?.(`${path}/payload`, a.payload);
        return a.payload.at instanceof Date;
      });
    }
    case 'signal':
      return ctx.waitForSignal(path);
    case 'stream':
      return step(path, async (s) => {
        for (const token of ['a', 'b']) await Promise.all([s.write(token, { name: path }), nextTurn()]);
      });
  }
}

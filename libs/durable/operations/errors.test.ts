import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { freePort } from '../../../test/support/free-port.js';
import { launch } from '../../../test/support/memory-run.js';
import { tempFolder } from '../../../test/support/temp-folder.js';
import { createRetryStrategy, retryPresets } from '../index.js';
import { storeError } from '../serdes/stored-error.js';

const once = { retryStrategy: retryPresets.noRetry };

async function failWith(thrown: unknown) {
  const run = launch((_, ctx) => ctx.runInChildContext((c) => c.step(() => Promise.reject(thrown), once)));
  const ending: any = await run.ending;
  return { error: ending.error, message: run.payloads('TASK_FAILED')[0].message };
}

describe('a failure', () => {
  it('shows a thrown object to operators only, and without its credentials', async () => {
    const { error, message } = await failWith({ url: '/private', headers: { authorization: 'Bearer secret' } });
    expect(message).toBe('A value that is not an Error was thrown.');
    expect(error.stack).toContain('/private');
    expect(error.stack).not.toContain('secret');
  });

  it("lets a retry strategy match a thrown object's contents", async () => {
    const retryStrategy = createRetryStrategy({ retryableErrors: ['BUSY'] });
    const work = ({ attempt }) => (attempt < 2 ? Promise.reject({ state: 'BUSY' }) : attempt);
    expect(await launch((_, ctx) => ctx.step(work, { retryStrategy })).result()).toBe(2);
  });

  it('has no credential for the handler to pass on', async () => {
    const port = await freePort();
    const work = () => fetch(`http://user:secret@127.0.0.1:${port}/`);
    const run = launch((_, ctx) => ctx.step(work, once).catch((error) => ctx.message(error.message)));
    await run.ending;
    expect(run.payloads('TASK_MESSAGE')[0].message).toContain('http://[redacted]@127.0.0.1:');
  });

  it('gives a catch the code and the causes, through a context, a map and a replay', async () => {
    const url = `http://127.0.0.1:${await freePort()}/`;
    const call = (ctx) => ctx.step(() => fetch(url), once);
    const run = launch(
      async (_, ctx) => [
        await call(ctx).catch(({ cause }) => [cause.code, cause.cause.message]),
        await ctx.runInChildContext(call).catch(({ cause }) => cause.code),
        (await ctx.map([1], call)).getErrors()[0].cause.code,
      ],
      { replayAfterEveryCheckpoint: true },
    );
    const code = 'ECONNREFUSED';
    expect(await run.result()).toEqual([[code, expect.stringContaining(code)], code, code]);
  });

  it('keeps the members of an AggregateError, and the stack of the code that threw it', async () => {
    const { error, message } = await failWith(new AggregateError([new Error('east'), new RangeError('west')]));
    expect(message).toBe('east; west');
    expect(error.errors).toMatchObject([{ name: 'Error' }, { name: 'RangeError' }]);
    expect(error.stack).toContain('errors.test.ts');
  });

  it("has a stack that ends at the step's own function", async () => {
    const ending: any = await launch((_, ctx) => ctx.step(() => JSON.parse('{'), once)).ending;
    expect(ending.error.stack.split('\n').at(-1)).toContain('errors.test.ts');
  });

  it('is stored in a bounded size, whatever its causes', () => {
    const loop: any = new Error('x'.repeat(1e6));
    loop.cause = loop;
    const wide = (depth) => new AggregateError(depth ? [loop, wide(depth - 1), wide(depth - 1)] : [], loop.message);
    expect(JSON.stringify(storeError(wide(5))).length).toBeLessThan(80_000);
  });
});

describe('text in events', () => {
  it('never holds half a character', async () => {
    const run = launch(async (_, ctx) => {
      ctx.message('\\ud83d \ude00');
      throw new Error('\ud83d');
    });
    await run.ending;
    expect(run.payloads('TASK_MESSAGE')[0].message).toBe('\\ud83d \ufffd');
    expect(run.payloads('TASK_FAILED')[0].message).toBe('\ufffd');
  });

  it('joins the halves of a character that were written apart, for each output', async () => {
    const run = launch((_, ctx) =>
      ctx.step('a', async (step) => {
        for (const unit of 'x😀🎞\ude00\ud83d'.split('')) {
          await step.write(unit);
          await step.write(unit, { name: 'b' });
        }
      }),
    );
    await run.ending;
    expect(run.payloads('TASK_OUTPUT').filter(({ text }) => /\p{Surrogate}/u.test(text))).toEqual([]);
    expect(run.text()).toEqual({ a: 'x😀🎞\ufffd\ufffd', b: 'x😀🎞\ufffd\ufffd' });
  });
});

it('knows the errors of a bundled and minified copy of the package', async () => {
  const file = join(tempFolder(), 'errors.mjs');
  const entryPoints = [new URL('../api/errors.ts', import.meta.url).pathname];
  writeFileSync(
    file,
    buildSync({ entryPoints, bundle: true, minify: true, format: 'esm', write: false }).outputFiles[0].text,
  );
  const { TaskError, SignalTimeoutError } = await import(pathToFileURL(file).href);
  const [Declined, Other] = [0, 1].map(() => class e extends TaskError {});
  let attempts = 0;
  const run = launch(async (_, ctx) => {
    const late = await ctx.waitForSignal('never', { timeout: { milliseconds: 1 } }).catch((error) => error);
    expect(late instanceof SignalTimeoutError).toBe(true);
    await ctx.step(() => Promise.reject(new Declined(`No ${++attempts}`, { code: 'DECLINED' })));
  });
  expect(await run.ending).toMatchObject({ code: 'DECLINED', error: { message: 'No 1' } });
  expect(new Declined('') instanceof Other).toBe(false);
});

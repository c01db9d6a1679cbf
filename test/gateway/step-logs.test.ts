import { defineTask } from 'taskreel';
import { afterAll, beforeAll, expect, it } from 'vitest';
import type { TaskOperation } from '../../protocol/operator.js';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { runCli } from '../support/test-process.js';

const again = { retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 0 } }) };

const charge = defineTask({
  type: 'charge',
  run: async (_input, ctx) => {
    ctx.logger.info('Outside any step');
    await ctx.step('quiet', async (step) => step.logger.debug('Too fine to keep'));
    await ctx.step(
      'charge',
      async (step) => {
        step.logger.info('Calling https://shop:hunter2@bank.example', { amount: 5, auth: { apiKey: 'abc' } });
        if (step.attempt === 1) throw new Error('Busy');
        ctx.logger.warn('Slow\nvery \x1b[2Jslow');
      },
      again,
    );
    ctx.configureLogger({ customLogger: { debug() {}, info() {}, warn() {}, error() {} } });
    await ctx.step('custom', async (step) => step.logger.error('For another logger'));
  },
});

const chatty = defineTask({
  type: 'chatty',
  run: async (_input, ctx) => {
    for (const name of ['first', 'second', 'third']) {
      await ctx.step(name, async (step) => {
        for (let line = 0; line < 150; line++) step.logger.info('x'.repeat(3000));
      });
      await ctx.waitForSignal(name);
    }
  },
});

let stack: LocalStack;
let token: string;

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [charge, chatty], settings: { logLevel: 'error' } });
  token = await mintToken('olive', { operator: true });
});
afterAll(() => stack.stop());

async function linesOf(taskId: string) {
  const operations: TaskOperation[] = (await stack.request(`/tasks/${taskId}/operations`, { token })).body.operations;
  const steps = operations.filter(({ type }) => type === 'STEP');
  return steps.map(({ attempts }) => attempts.map(({ logs }) => logs?.map(({ message }) => message)));
}

it("keeps each attempt's lines for operators alone, with credentials hidden", async () => {
  const taskId = await stack.create('charge');
  const events = await stack.events(taskId);
  const call = "Calling https://[redacted]@bank.example { amount: 5, auth: { apiKey: '[redacted]' } }";
  expect(await linesOf(taskId)).toEqual([[undefined], [[call], [call, 'Slow\nvery \x1b[2Jslow']], [undefined]]);
  expect(JSON.stringify([events, await stack.request(`/tasks/${taskId}`)])).not.toContain('Calling');
  expect((await stack.request(`/tasks/${taskId}/operations`)).status).toBe(403);

  const { stdout } = await runCli(['logs', taskId, '--url', stack.url, '--token', token]);
  expect(stdout.replace(/^\S+Z /gm, '')).toBe(
    `info  [charge] ${call}\ninfo  [charge, attempt 2] ${call}\nwarn  [charge, attempt 2] Slow\n    very \ufffd[2Jslow\n`,
  );
});

it('bounds a line, an attempt and a task, across a change of worker', async () => {
  const taskId = await stack.create('chatty');
  await expect.poll(async () => (await linesOf(taskId))[0]?.[0]?.length, { timeout: 30_000 }).toBe(101);
  await stack.worker!.stop();
  await stack.addWorker();
  for (const name of ['first', 'second', 'third'])
    await stack.request(`/tasks/${taskId}/signals/${name}`, { body: { clientSignalId: name } });
  await stack.result(taskId);

  const [first, second, third] = (await linesOf(taskId)).map((attempts) => attempts.at(-1));
  expect(first![0]).toBe(`${'x'.repeat(2000)}…`);
  expect(first!.at(-1)).toMatch(/^This attempt has logged 100 lines/);
  expect(second!.length).toBeLessThan(35);
  expect(second!.at(-1)).toMatch(/^This task has logged 256 KiB/);
  expect(third).toBeUndefined();
});

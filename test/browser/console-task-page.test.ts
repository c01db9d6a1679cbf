import { setTimeout as sleep } from 'node:timers/promises';
import type { Browser } from 'playwright-core';
import { createRetryStrategy, defineTask, JitterStrategy } from 'taskreel';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { launchChromium } from '../support/browser.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { button, openConsole, picture, sees } from './console-page.js';

const ADVICE =
  'Order 48213 arrived with a cracked screen. The customer reported it the same day, with two photos.\n\n' +
  'The carrier repacked the parcel at its depot, and the returns policy covers damage in transit.\n\n' +
  'Recommendation: refund $249.00 in full and file a claim with the carrier.';

const checkFacts = defineTask({ type: 'check-facts', run: (_, ctx) => ctx.step('check', () => sleep(400)) });

const review = defineTask({
  type: 'review-refund',
  async run(_input, ctx) {
    await ctx.step('load order', () => sleep(200));
    await ctx.runInChildContext('gather evidence', async (group) => {
      const scans = async ({ attempt }: { attempt: number }) => {
        await sleep(300);
        if (attempt === 1) throw new Error('The carrier is busy.');
      };
      const retryStrategy = createRetryStrategy({ initialDelay: { milliseconds: 200 }, jitter: JitterStrategy.NONE });
      await Promise.all([
        group.step('returns policy', () => sleep(250)),
        group.step('carrier scans', scans, { retryStrategy }),
        group.step('customer history', () => sleep(500)),
      ]);
    });
    ctx.message('The carrier answered on the second attempt.', 'warning');
    await ctx.step('recommendation', async (step) => step.write(await sleep(700, ADVICE)));
    await ctx.invoke('check facts', checkFacts);
    ctx.progress(80, { stage: 'review' });
    await ctx.suspend('approval', {
      reasonCode: 'approval_required',
      allowedActions: ['approve', 'reject'],
      uiHints: { title: 'Refund $249.00 for order 48213?' },
      timeout: { days: 3 },
    });
  },
});

/** Its second pass asks for another step than its first, as changed code would. */
let passes = 0;
const changing = defineTask({
  type: 'changing',
  async run(_input, ctx) {
    await ctx.step(++passes === 1 ? 'old' : 'new', () => 1);
    await ctx.wait({ seconds: 1 });
  },
});

let browser: Browser;
let stack: LocalStack;

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [review, checkFacts, changing], settings: { parkAfterMs: 0 } });
  browser = await launchChromium();
});

afterAll(async () => {
  await browser.close();
  await stack.stop();
});

async function openTask(taskType: string, input: object = {}) {
  return openConsole(browser, `${stack.url}/console#/task?id=${await stack.create(taskType, input)}`);
}

it("shows a task's question, steps and output on one page", async () => {
  const page = await openTask('review-refund', { orderId: '48213', reason: 'Arrived damaged' });
  await page.getByText('Waiting for an answer: Refund $249.00 for order 48213?').waitFor();
  await sees(page, 'Timeline', '8 operations');
  await sees(page, 'Timeline', '×2');
  await sees(page, 'Output', 'file a claim');
  expect(await button(page, 'approve').isEnabled()).toBe(true);
  await picture(page);
});

it('says that a task whose code has changed waits for matching code', async () => {
  const page = await openTask('changing');
  await page.getByText('Waiting for matching code').waitFor();
  expect(await page.getByText('Paused').count()).toBe(0);
});

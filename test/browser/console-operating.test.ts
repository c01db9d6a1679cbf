import { tool } from 'ai';
import type { Browser, BrowserContextOptions, Locator, Page } from 'playwright-core';
import { defineTask, TaskError } from 'taskreel';
import { defineAgent } from 'taskreel/agent';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { z } from 'zod';
import { mockModel, resultsOf } from '../agents/mock-model.js';
import { clientAt, eventually } from '../client/viewer.js';
import { listen } from '../gateway/tasks.js';
import { mintToken } from '../support/api.js';
import { launchChromium, PHONE } from '../support/browser.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { startPathProxy } from '../support/path-proxy.js';
import { startReceiver } from '../support/webhook-receiver.js';
import { button, markup, openConsole, operator, picture, sees } from './console-page.js';

const provider = { isDown: false, served: [] as number[] };
const summarize = defineTask({
  type: 'summarize',
  input: z.object({ page: z.int() }),
  run: ({ page }, ctx) =>
    ctx.step('call the model', async () => {
      if (page < 0) throw new TaskError('There is no such page.', { code: 'NO_SUCH_PAGE' });
      if (provider.isDown) throw new TaskError('The provider is down.', { code: 'PROVIDER_DOWN' });
      provider.served.push(page);
    }),
});

const payout = defineTask({
  type: 'payout',
  run: async (_input, ctx) => {
    const { payload } = await ctx.suspend('review', {
      reasonCode: 'large_amount',
      allowedActions: ['pay', 'hold'],
      answeredBy: 'operator',
      interaction: { title: 'Pay invoice 2291?', supplier: 'Paper and ink' },
      payloadSchema: z.object({
        amount: z.number().max(900),
        account: z.enum(['main', 'reserve']),
        urgent: z.boolean().default(false),
        note: z.string().optional(),
        lines: z.array(z.int()).optional(),
      }),
    });
    return payload;
  },
});

const refunds: unknown[] = [];
const support = defineAgent({
  type: 'support',
  model: mockModel((prompt) => {
    const [result] = resultsOf(prompt);
    if (!result)
      return { text: 'I am sorry about that. Let me find the order.', calls: [['findOrder', { order: 'A-1042' }]] };
    if (!result.value.item) return { text: 'I have refunded €49.90. It will reach your card within three days.' };
    return { calls: [['refund', { order: 'A-1042', amount: 49.9, reason: 'The kettle arrived broken.' }]] };
  }),
  tools: {
    findOrder: tool({
      inputSchema: z.object({ order: z.string() }),
      execute: async () => ({ item: 'Kettle, 1.7 l', paid: 49.9 }),
    }),
    refund: tool({
      inputSchema: z.object({ order: z.string(), amount: z.number(), reason: z.string() }),
      execute: async (input) => ({ refundId: `R-${refunds.push(input)}` }),
    }),
  },
  approvals: { refund: { answeredBy: 'operator' } },
});

let browser: Browser;
let stack: LocalStack;
let client: ReturnType<typeof clientAt>;

beforeAll(async () => {
  const tasks = [summarize, payout, support, listen];
  [stack, browser] = await Promise.all([startLocalStack({ tasks, settings: { logLevel: 'error' } }), launchChromium()]);
  client = clientAt(stack.url, { token: operator });
});

afterAll(async () => {
  await browser.close();
  await stack.stop();
});

const open = (place: string, options?: BrowserContextOptions) =>
  openConsole(browser, `${stack.url}/console#/${place}`, options);
const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);
const overview = async () => (await client.getOverview()).taskTypes.find(({ taskType }) => taskType === 'summarize');
const fitsWidth = async (page: Page) =>
  expect(await page.evaluate('document.documentElement.scrollWidth - innerWidth')).toBe(0);

async function summarizeAll(pages: number[]) {
  for (let at = 0; at < pages.length; at += 50) {
    const create = async (page: number) =>
      stack.create('summarize', { page }, {}, await mintToken(`customer-${Math.abs(page) % 20}`));
    await Promise.all(pages.slice(at, at + 50).map(create));
  }
}

async function tabTo(page: Page, target: Locator) {
  await target.waitFor();
  for (let tabs = 0; tabs < 30 && (await target.and(page.locator(':focus')).count()) === 0; tabs++)
    await page.keyboard.press('Tab');
  expect(await target.and(page.locator(':focus')).count()).toBe(1);
}

it(
  'finds 300 failures, pauses their type, counts, retries and resumes in six clicks',
  { timeout: 180_000 },
  async () => {
    await summarizeAll(range(-4, 100));
    await eventually(overview).toMatchObject({ completed: 100, failed: 4 });
    provider.isDown = true;
    await summarizeAll(range(100, 400));
    await eventually(overview).toMatchObject({ failed: 304 });

    const page = await open('tasks');
    await page.evaluate("clicks = 0; addEventListener('click', (event) => (clicks += event.detail))");
    await page.getByRole('link', { name: 'Overview' }).click();
    await page.getByRole('link', { name: 'PROVIDER_DOWN 300' }).click();
    await button(page, 'Pause summarize').click();
    await button(page, 'Resume summarize').waitFor();
    provider.isDown = false;
    await picture(page, 'list');
    await button(page, 'Retry all…').click();
    await button(page, 'Retry 300 tasks').waitFor();
    await picture(page, 'count');
    await button(page, 'Retry 300 tasks').hover();
    expect(await page.evaluate("getComputedStyle(document.querySelector('dialog .primary')).backgroundColor")).toBe(
      'rgb(85, 72, 224)',
    );
    await button(page, 'Retry 300 tasks').click();
    await page.getByRole('status').getByText('Completed').waitFor();
    expect(await page.getByRole('row', { name: /^Done .* Retried as/ }).count()).toBe(100);
    await eventually(overview).toMatchObject({ paused: true, backlog: 300, completed: 100 });
    await picture(page, 'bulk');
    await button(page, 'Resume summarize').click();

    await eventually(overview).toMatchObject({ paused: false, completed: 400, failed: 304 });
    expect(provider.served.toSorted((a, b) => a - b)).toEqual(range(0, 400));
    expect(await page.evaluate('clicks')).toBe(6);

    await page.goBack();
    await button(page, 'Retry all…').click();
    await page.getByText('300 skipped: It was already retried.').waitFor();
    expect(await button(page, 'Retry 0 tasks').isDisabled()).toBe(true);
  },
);

it('has a refund approved from the inbox at phone width, and shows the turn as a transcript', async () => {
  const paying = await stack.create('payout', {}, {}, await mintToken('accounts'));
  const message = 'The kettle in order A-1042 arrived broken. Can I have my money back?';
  const taskId = await stack.create('support', { message }, { conversationId: 'kettle' });
  await stack.events(taskId, 'TASK_SUSPENDED');
  await eventually(async () => (await client.listTasks({ waitingOn: 'question' })).tasks.length).toBe(2);

  const page = await open('inbox', { viewport: PHONE, hasTouch: true });
  const refund = page.getByRole('article', { name: 'Run the tool “refund”?' });
  await eventually(() => refund.locator('dt, dd').allTextContents()).toEqual([
    'order',
    'A-1042',
    'amount',
    '49.9',
    'reason',
    'The kettle arrived broken.',
  ]);
  await fitsWidth(page);
  await picture(page, 'inbox');
  expect(refunds).toEqual([]);
  await refund.getByRole('button', { name: 'approve' }).tap();
  await refund.getByText('Answered: approve.').waitFor();
  await stack.result(taskId);
  expect(refunds).toEqual([{ order: 'A-1042', amount: 49.9, reason: 'The kettle arrived broken.' }]);

  await tabTo(page, page.getByLabel('amount'));
  for (const text of ['1000', 'res', '', 'Second notice', '[1, 2]']) {
    await page.keyboard.type(text);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.press('Enter');
  await page.getByRole('alert').getByText('amount').waitFor();
  await picture(page, 'form');
  await page.getByLabel('amount').fill('850.5');
  await tabTo(page, button(page, 'pay'));
  await page.keyboard.press('Enter');
  expect(await stack.result(paying, operator)).toEqual({
    amount: 850.5,
    account: 'reserve',
    urgent: false,
    note: 'Second notice',
    lines: [1, 2],
  });

  await page.getByRole('link', { name: 'Tasks', exact: true }).press('Enter');
  await tabTo(page, page.getByRole('link', { name: taskId }));
  await fitsWidth(page);
  expect(await page.locator('.table').evaluate((table) => table.scrollWidth - table.clientWidth)).toBe(0);
  await picture(page, 'phone-list');
  await page.keyboard.press('Enter');
  for (const text of [
    message,
    'Let me find the order.',
    'findOrder',
    'Kettle, 1.7 l',
    'R-1',
    'I have refunded',
    '30 tokens in, 15 out',
  ])
    await sees(page, 'Transcript', text);
  expect(await page.locator('main').textContent()).not.toContain('uiChunk');
  await fitsWidth(page);
  await page.setViewportSize({ width: 1280, height: 860 });
  await picture(page, 'transcript');

  await page.getByRole('link', { name: 'Overview' }).click();
  await page.getByRole('row', { name: /^support .* 45 / }).waitFor();
  await page.setViewportSize({ width: 1280, height: 500 });
  await picture(page, 'overview');
});

it('polls a filtered list with one request, and refuses a filter that it does not know', async () => {
  const tags = ['rare'];
  const taskId = await stack.create('summarize', { page: -9 }, { tags });
  await stack.events(taskId);
  const page = await open('tasks?status=FAILED');
  await page.getByLabel('Tag').fill('rare');
  await page.keyboard.press('Enter');
  await page.getByText('1 task', { exact: true }).waitFor();
  expect(new URL(page.url()).hash).toBe('#/tasks?status=FAILED&tag=rare');
  const asked = new Set<string>();
  page.on('request', (request) => asked.add(new URL(request.url()).search));
  for (let polls = 0; polls < 2; polls++) await page.waitForResponse(/\/tasks\?/);
  expect([...asked]).toEqual(['?status=FAILED&tag=rare&limit=50']);

  await button(page, 'More…').click();
  await page.getByLabel('Ended before').fill('2020-01-01T09:00');
  await button(page, 'Apply').click();
  await page.getByText('No task matches').waitFor();
  await page.getByRole('link', { name: 'Drop the filter endedBefore' }).click();
  await page.getByRole('link', { name: taskId }).waitFor();

  await page.goto(`${stack.url}/console#/tasks?status=FAILED&errorcode=X`);
  await page.getByRole('alert').getByText('“errorcode” is not a filter').waitFor();
  expect(await button(page, 'Delete all…').count()).toBe(0);
});

it('acts only on the tasks that it counted', async () => {
  const create = () => stack.create('listen', {}, { tags: ['batch'] });
  const counted = await create();
  await eventually(async () => (await client.listTasks({ tag: 'batch' })).tasks.length).toBe(1);
  const page = await open('tasks?tag=batch');
  await button(page, 'Cancel all…').click();
  await button(page, 'Cancel 1 task').waitFor();
  await create();
  await eventually(async () => (await client.listTasks({ tag: 'batch' })).tasks.length).toBe(2);
  await page.getByLabel('Reason').fill('Sent by mistake.');
  await button(page, 'Cancel 1 task').click();
  await page.getByRole('heading', { name: 'Cancel 1 task', level: 1 }).waitFor();
  expect((await stack.events(counted)).at(-1)).toMatchObject({ payload: { reason: 'Sent by mistake.' } });
});

it('puts, pauses, runs and deletes a schedule', async () => {
  const page = await open('schedules');
  await button(page, 'Put a schedule…').click();
  await page.getByLabel('Id', { exact: true }).fill('Morning digest');
  await page.getByRole('dialog').getByLabel('Type').selectOption('summarize');
  await page.getByLabel('Input, as JSON').fill('{"page": 7000}');
  await page.getByLabel('Time zone').fill('Europe/Paris');
  await page.getByLabel('Cron line').fill('0 25 * * *');
  await button(page, 'Save').click();
  await page.getByRole('alert').getByText('cron').waitFor();
  await page.getByLabel('Cron line').fill('0 9 29 2 *');
  await button(page, 'Save').click();
  await button(page, 'Pause').click();
  await button(page, 'Resume').waitFor();
  await button(page, 'Run now').click();
  await eventually(() => provider.served).toContain(7000);
  await button(page, 'Delete…').click();
  await button(page, 'Delete schedule').click();
  await page.getByText('No schedules').waitFor();

  const owner = clientAt(stack.url, { token: await mintToken(markup('owner')) });
  await owner.putSchedule(markup('id'), { taskType: 'listen', cron: '0 9 29 2 *' });
  await page.reload();
  await button(page, 'Pause').click();
  await eventually(async () => (await owner.getSchedule(markup('id'))).paused).toBe(true);
  await picture(page, 'schedules');
  expect(await page.locator('[data-injected]').count()).toBe(0);
});

it.for(['console', 'console/'])(
  'works at /taskreel/%s behind a proxy, on a gateway with another prefix',
  async (path) => {
    const proxy = await startPathProxy((await stack.addGateway({ prefix: '/jobs' })).url, '/taskreel');
    const taskId = await stack.create('listen');
    const page = await openConsole(browser, `${proxy.url}/${path}#/task?id=${taskId}`);
    await sees(page, 'Output', 'Live');
    await button(page, 'Send signal').click();
    await sees(page, 'Result', 'null');
    expect(proxy.strays).toEqual([]);
  },
);

it('stops a bulk action, and sends an undelivered webhook again', async () => {
  await stack.events(await stack.create('summarize', { page: -8 }));
  await eventually(async () => (await client.listTasks({ errorCode: 'NO_SUCH_PAGE' })).tasks).not.toEqual([]);
  await stack.orchestrator!.stop();
  const receiver = await startReceiver();
  const { bulkActionId } = await client.startBulkAction({ action: 'delete', filter: { errorCode: 'NO_SUCH_PAGE' } });
  const page = await open('bulk');
  await page.locator(`a[href*="${bulkActionId}"]`).click();
  await button(page, 'Stop').click();
  await page.getByRole('status').getByText('Stopped').waitFor();
  await page
    .getByRole('row', { name: /^Not reached/ })
    .first()
    .waitFor();

  receiver.answer = (response) => response.writeHead(503).end();
  await stack.addOrchestrator(receiver.settings);
  await stack.run('summarize', { page: 8000 });
  await page.getByRole('link', { name: 'Webhooks' }).click();
  const row = page.getByRole('row', { name: /task\.completed summarize .*503/ }).first();
  await row.waitFor();
  await picture(page, 'webhooks');
  const sent = page.waitForResponse(/\/webhook-deliveries\/.*\/retry/);
  await row.getByRole('button', { name: 'Send now' }).click();
  expect((await sent).ok()).toBe(true);
});

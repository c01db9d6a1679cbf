import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { servePage } from '../../examples/chat/page-server.js';
import { LONG_ANSWER, startScriptedModel } from '../../examples/chat/scripted-model.js';
import { eventually } from '../client/viewer.js';
import { launchChromium, openPage, PHONE } from '../support/browser.js';
import { startFaultProxy, type FaultProxy } from '../support/fault-proxy.js';
import { startStack, type Stack } from '../support/stack.js';

const HALF = 'This answer is a fixed script, sent slowly so that ';
const REFUND = ['Let me look that up.', 'I can refund it, once that is approved.'];
const folder = mkdtempSync(join(tmpdir(), 'taskreel-chat-'));
const refundsFile = join(folder, 'refunds.log');

let browser: Browser;
let stack: Stack;
let proxy: FaultProxy;
let model: Awaited<ReturnType<typeof startScriptedModel>>;
let site: Awaited<ReturnType<typeof servePage>>;
/** The model stops after `HALF` until this is called. */
let release: () => void;
let released: Promise<void>;
let modelCalls: { destroyed: boolean }[];

beforeAll(async () => {
  model = await startScriptedModel(async (index, response) => {
    if (index === 0) modelCalls.push(response);
    if (index === 10) await released;
  });
  stack = await startStack({
    tasks: new URL('../../examples/chat/tasks.ts', import.meta.url),
    settings: { jwtSecret: undefined, insecureNoAuth: true, corsOrigins: ['*'], leaseMs: 3000 },
    env: { OPENAI_BASE_URL: model.url, REFUNDS_FILE: refundsFile },
  });
  proxy = await startFaultProxy(stack.url);
  site = await servePage({ gatewayUrl: proxy.url });
  browser = await launchChromium();
});

function hold() {
  released = new Promise((resolve) => (release = resolve));
}

beforeEach(() => {
  modelCalls = [];
  rmSync(refundsFile, { force: true });
  hold();
});

afterAll(async () => {
  await browser.close();
  await proxy.close();
  await stack.stop();
  for (const { server } of [site, model]) server.close().closeAllConnections();
  rmSync(folder, { recursive: true, force: true });
});

function chatIn(page: Page) {
  const button = (name: string) => page.getByRole('button', { name, exact: true });
  return {
    page,
    button,
    answers: () => page.locator('.assistant .text').allTextContents(),
    badge: () => page.getByRole('status').textContent(),
    async send(text: string) {
      await page.getByLabel('Message').fill(text);
      await page.keyboard.press('Enter');
    },
    /** The page comes to rest with these answers, and shows each message of the stored history and no other. */
    async expectInTheEnd(...expected: string[]) {
      await eventually(this.answers).toEqual(expected);
      await button('Stop').waitFor({ state: 'detached' });
      const id = new URL(page.url()).searchParams.get('chat');
      const stored = async () => (await stack.request(`/conversations/${id}/messages`)).body.messages;
      await eventually(async () => JSON.stringify(await stored())).not.toMatch(/"status":"(ACCEPTED|RUNNING)"/);
      const messages = (await stored()).map(({ role, parts }: any) => ({
        role,
        texts: parts.filter(({ type }: any) => type === 'text').map(({ text }: any) => text),
        tools: parts.filter(({ toolCallId }: any) => toolCallId).length,
        isStopped: parts.some(({ data }: any) => data?.status === 'CANCELLED'),
      }));
      const shown = () =>
        page.locator('article').evaluateAll((articles) =>
          articles.map((article) => ({
            role: article.className,
            texts: [...article.querySelectorAll('.text')].map((text) => text.textContent),
            tools: article.querySelectorAll('.tool').length,
            isStopped: article.querySelector('.aside')?.textContent === 'Stopped',
          })),
        );
      await eventually(shown).toEqual(messages);
      expect(await this.answers()).toEqual(expected);
      expect(await page.getByRole('alert').count()).toBe(0);
    },
  };
}

async function openChat(url = site.url) {
  const page = await openPage(browser, { viewport: PHONE });
  await page.goto(url);
  return chatIn(page);
}

async function replaceWorker() {
  await stack.workers.at(-1)!.kill();
  await stack.addWorker();
}

const refunds = () => (existsSync(refundsFile) ? readFileSync(refundsFile, 'utf8') : '');

it('survives a reload and going offline in mid-answer, and says what is answering and when it is offline', async () => {
  const chat = await openChat();
  const { page } = chat;
  await chat.send('Hello');
  await eventually(chat.answers).toEqual([HALF]);
  await page.reload();
  await eventually(chat.badge).toBe('Live · WebSocket');
  await page.context().setOffline(true);
  await eventually(chat.badge).toBe('Offline');
  release();
  await eventually(async () => (await stack.request('/tasks?limit=1')).body.tasks[0].status).toBe('COMPLETED');
  expect(await chat.answers()).toEqual([HALF]);
  await page.context().setOffline(false);
  await chat.expectInTheEnd(LONG_ANSWER);
  expect(modelCalls).toHaveLength(1);
  expect(await page.locator('.model').textContent()).toContain('A fixed script is answering');
});

it('makes no refund that was rejected, and shows what the user wrote as text', async () => {
  const chat = await openChat();
  await chat.send(`Refund <b>1042</b> ${'now'.repeat(40)}`);
  await chat.button('Reject').click();
  await chat.expectInTheEnd(...REFUND, 'No refund was made.');
  expect(refunds()).toBe('');
  expect(await chat.page.locator('.user').textContent()).toContain('<b>1042</b>');
  expect(await chat.page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
});

it('keeps two tabs equal to the history through an approval, a follow-up, reloads, Stop and dying services', async () => {
  const first = await openChat();
  await first.send('Order 1042 arrived broken. Can I have a refund?');
  await first.button('Approve').waitFor();
  await replaceWorker();
  await first.page.reload();
  await first.button('Approve').waitFor();
  expect(refunds()).toBe('');
  await first.button('Approve').click();
  const refunded = [...REFUND, 'Done. The money is on its way back.'];
  await first.expectInTheEnd(...refunded);

  await first.send('Tell me more');
  await eventually(first.answers).toEqual([...refunded, HALF]);
  const second = await openChat(first.page.url());
  await eventually(second.answers).toEqual([...refunded, HALF]);
  await stack.gateways[0]!.kill();
  await eventually(first.badge).toContain('Reconnecting');
  await stack.gateways[0]!.restart();
  await first.send('Where is order 1043?');
  await second.page.getByText('Where is order 1043?').waitFor();

  // The follow-up ends the first turn once its model call is over, which the worker's death brings about.
  await replaceWorker();
  release();
  const lookedUp = [...refunded, 'Let me look that up.', 'There it is. Ask if you would like a refund.'];
  for (const tab of [first, second]) await tab.expectInTheEnd(...lookedUp);

  hold();
  await second.send('And once more');
  await eventually(second.answers).toEqual([...lookedUp, HALF]);
  await first.page.reload();
  await eventually(first.answers).toEqual([...lookedUp, HALF]);
  await first.button('Stop').click();
  await eventually(() => modelCalls.at(-1)!.destroyed).toBe(true);
  for (const tab of [first, second]) await tab.expectInTheEnd(...lookedUp, HALF);
  expect(refunds()).toBe('1042 $38.00\n');
});

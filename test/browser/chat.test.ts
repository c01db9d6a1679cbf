import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { servePage } from '../../examples/chat/page-server.js';
import { LONG_ANSWER, startScriptedModel } from '../../examples/chat/scripted-model.js';
import { eventually } from '../client/viewer.js';
import { launchChromium, openPage, PHONE } from '../support/browser.js';
import { startFaultProxy, type FaultProxy } from '../support/fault-proxy.js';
import { startStack, type Stack } from '../support/stack.js';

const HALF = 'This answer is a fixed script, sent slowly so that ';
const notes = mkdtempSync(join(tmpdir(), 'taskreel-notes-'));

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
    env: { OPENAI_BASE_URL: model.url, NOTES_DIR: notes },
  });
  proxy = await startFaultProxy(stack.url);
  site = await servePage({ gatewayUrl: proxy.url });
  browser = await launchChromium();
});

beforeEach(() => {
  modelCalls = [];
  released = new Promise((resolve) => (release = resolve));
});

afterAll(async () => {
  await browser.close();
  await proxy.close();
  await stack.stop();
  for (const { server } of [site, model]) server.close().closeAllConnections();
  rmSync(notes, { recursive: true, force: true });
});

async function ask(text: string) {
  const page = await openPage(browser, { viewport: PHONE });
  await page.goto(site.url);
  await page.getByLabel('Message').fill(text);
  await page.keyboard.press('Enter');
  const answers = () => page.locator('.assistant .text').allTextContents();
  const badge = () => page.getByRole('status').textContent();
  const button = (name: string) => page.getByRole('button', { name });

  async function expectInTheEnd(...expected: string[]) {
    await eventually(answers).toEqual(expected);
    await button('Send').waitFor();
    expect(await answers()).toEqual(expected);
    expect(await page.locator('article').count()).toBe(2);
    expect(await page.getByRole('alert').count()).toBe(0);
  }
  return { page, answers, badge, button, expectInTheEnd };
}

async function askAndSeeHalf() {
  const chat = await ask('Hello');
  await eventually(chat.answers).toEqual([HALF]);
  await eventually(chat.badge).toBe('Live · WebSocket');
  return chat;
}

it('survives a reload in mid-answer, and says that a script is answering', async () => {
  const { page, badge, expectInTheEnd } = await askAndSeeHalf();
  await page.reload();
  await eventually(badge).toBe('Live · WebSocket');
  release();
  await expectInTheEnd(LONG_ANSWER);
  expect(modelCalls).toHaveLength(1);
  expect(await page.locator('.model').textContent()).toContain('A fixed script is answering');
});

it('survives going offline, and says that it is', async () => {
  const { page, answers, badge, expectInTheEnd } = await askAndSeeHalf();
  await page.context().setOffline(true);
  await eventually(badge).toBe('Offline');
  release();
  await eventually(async () => (await stack.request('/tasks?limit=1')).body.tasks[0].status).toBe('COMPLETED');
  expect(await answers()).toEqual([HALF]);
  await page.context().setOffline(false);
  await expectInTheEnd(LONG_ANSWER);
});

it("survives its worker's death, and shows the second attempt alone", async () => {
  const { expectInTheEnd } = await askAndSeeHalf();
  await stack.workers[0]!.kill();
  release();
  await stack.addWorker();
  await expectInTheEnd(LONG_ANSWER);
  expect(modelCalls).toHaveLength(2);
});

it("closes the model's request on Stop, and can go on afterwards", async () => {
  const { page, button, expectInTheEnd } = await askAndSeeHalf();
  await button('Stop').click();
  await eventually(() => modelCalls[0]!.destroyed).toBe(true);
  await page.getByText('Stopped').waitFor();
  await expectInTheEnd(HALF);

  await page.getByLabel('Message').fill('A note, then');
  await button('Send').click();
  await button('Approve').waitFor();
});

it('runs its tool only once approved, with a reload in between', async () => {
  const text = 'A note: <b>water</b> the ferns';
  const rejected = await ask(text);
  await rejected.button('Reject').click();
  await rejected.expectInTheEnd('I can save that, if you agree.', 'All right, I saved nothing.');

  const { page, button, expectInTheEnd } = await ask(text);
  await button('Approve').waitFor();
  await page.reload();
  await button('Approve').waitFor();
  expect(readdirSync(notes)).toEqual([]);
  await button('Approve').click();
  await expectInTheEnd('I can save that, if you agree.', 'Done. The note is saved.');

  const saved = readdirSync(notes).map((file) => readFileSync(join(notes, file), 'utf8'));
  expect(saved).toEqual([`# From the chat\n\n${text}\n`]);
  expect(await page.locator('.tool p').textContent()).toBe(text);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
});

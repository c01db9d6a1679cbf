import type { Page } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import { startScriptedModel } from '../../examples/chat/scripted-model.js';
import { eventually } from '../client/viewer.js';
import { launchChromium, openPage } from '../support/browser.js';
import { button, signIn } from './console-page.js';
import { startReader } from './tutorial-reader.js';

const SLOW_ANSWER = `${'This answer is slow, so that you can get in its way. '.repeat(3)}Goodbye.`;

async function send(page: Page, text: string) {
  await page.getByLabel('Message').fill(text);
  await button(page, 'Send').click();
}

async function askForRefund(page: Page) {
  await send(page, 'Please cancel my order');
  await button(page, 'Approve').click();
  await page.getByText('Waiting for our staff').waitFor();
}

const shopLines = (logs: string[]) => logs.filter((line) => /^(Cancelled|Refunded) order/.test(line));

it('takes a reader from an empty folder to a deployed agent', { timeout: 900_000 }, async () => {
  const model = await startScriptedModel(async () => undefined);
  onTestFinished(() => model.server.close().closeAllConnections());
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const { readUpTo, run, terminal, root, gatewayUrl, pageUrl, unread } = await startReader(model.url);
  async function visit(url: string) {
    const page = await openPage(browser);
    await page.goto(url, { timeout: 120_000 });
    return page;
  }

  await run(readUpTo('npm install'), root);

  const devCommand = readUpTo('taskreel dev');
  const devs: ReturnType<typeof terminal>[] = [];
  async function startDev() {
    devs.push(terminal(devCommand));
    await devs.at(-1)!.waitForLog('is ready at');
  }
  await startDev();
  const nextCommand = readUpTo('next dev');
  const next = terminal(nextCommand);
  await next.waitForLog('Ready');
  const page = await visit(pageUrl);
  await askForRefund(page);

  const killCommand = readUpTo('kill -9');
  async function killAndRestart() {
    await run(killCommand);
    await devs.at(-1)!.exited;
    await startDev();
  }
  await killAndRestart();
  await page.reload();
  await page.getByText('Waiting for our staff').waitFor();
  const inbox = await visit(`${gatewayUrl}/console#/inbox`);
  await button(inbox, 'approve').click();
  await page.getByText('This answer is').waitFor();
  await killAndRestart();
  expect(await page.getByText('Goodbye').count(), 'The kill came too late.').toBe(0);
  await page.getByText('Goodbye').waitFor();
  expect(await page.getByText('This answer is').allTextContents()).toEqual([SLOW_ANSWER]);
  expect(shopLines(devs.flatMap(({ logs }) => logs))).toEqual([
    'Cancelled order 1042 of anonymous',
    'Refunded order 1042 of anonymous',
  ]);
  expect(await page.locator('main').getByRole('alert').count()).toBe(0);
  await Promise.all([page.close(), inbox.close()]);
  await Promise.all([next.close(), devs.at(-1)!.close()]);

  expect(await run(readUpTo('vitest run'))).toContain('1 passed');

  // The one command that is not run: it downloads from GitHub, and the tests have a broker already.
  readUpTo('broker install');
  const production = terminal(readUpTo('next start'));
  const operatorToken = await production.waitForLog(/^eyJ\S+$/);
  await production.waitForLog('Ready in');
  const customer = await visit(pageUrl);
  await askForRefund(customer);

  // The customer cannot approve their own refund, even without the page.
  const { token, vary } = await customer.evaluate(async () => {
    const response = await fetch('/token');
    return { ...(await response.json()), vary: response.headers.get('vary') };
  });
  expect(vary, 'The cache must not give one visitor the token of the last.').toContain('Cookie');
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const api = (path: string, body?: object) =>
    fetch(`${gatewayUrl}/api/v1${path}`, { headers, ...(body && { method: 'POST', body: JSON.stringify(body) }) });
  const [{ taskId }] = (await (await api('/tasks')).json()).tasks;
  const [{ question }] = (await (await api(`/tasks/${taskId}`)).json()).waitingOn;
  const answer = { clientActionId: 'mine', suspendId: question.suspendId, actionType: 'approve' };
  expect((await api(`/tasks/${taskId}/actions`, answer)).status).toBe(403);

  const stranger = await visit(pageUrl);
  await eventually(() => stranger.getByLabel('Message').isEnabled()).toBe(true);
  expect(await stranger.locator('article').count()).toBe(0);

  const staff = await visit(`${gatewayUrl}/console#/inbox`);
  await signIn(staff, operatorToken);
  await button(staff, 'approve').click();
  await customer.getByText('Goodbye').waitFor();
  expect(shopLines(production.logs).map((line) => line.replace(/-[\da-f]{64}$/, ''))).toEqual([
    'Cancelled order 1042 of visitor',
    'Refunded order 1042 of visitor',
  ]);
  await Promise.all([customer.close(), stranger.close(), staff.close()]);
  await production.close();

  await run(readUpTo('openai-compatible'));
  await terminal(readUpTo('taskreel dev')).waitForLog('is ready at');
  await terminal(nextCommand).waitForLog('Ready');
  const last = await visit(pageUrl);
  await send(last, 'Hello');
  await last.getByText('This answer is a fixed script').waitFor();
  await run('npx tsc');
  expect(unread).toEqual([]);
});

import { join } from 'node:path';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { mintToken } from '../support/api.js';
import { openPage } from '../support/browser.js';

export const operator = await mintToken('olive', { operator: true });

export const markup = (field: string) => `"><img src=x data-injected onerror=alert(1)><b data-injected>${field}</b>`;

/** Every test fails on a request to another origin, a token in a URL, or a breach of the content security policy. */
export async function visit(browser: Browser, url: string, options?: BrowserContextOptions) {
  const page = await openPage(browser, options);
  const faults: string[] = [];
  const check = (sent: string) => {
    if (new URL(sent).host !== new URL(url).host || sent.includes(operator)) faults.push(sent);
  };
  page.on('request', (request) => check(request.url()));
  page.on('websocket', (socket) => check(socket.url()));
  await page.exposeFunction('reportViolation', (directive: string) => faults.push(directive));
  await page.addInitScript("addEventListener('securitypolicyviolation', (e) => reportViolation(e.violatedDirective))");
  onTestFinished(() => expect(faults).toEqual([]));
  await page.goto(url);
  return { page, faults };
}

export async function signIn(page: Page, token = operator) {
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');
}

export async function openConsole(browser: Browser, url: string, options?: BrowserContextOptions) {
  const { page } = await visit(browser, url, options);
  await signIn(page);
  return page;
}

export const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });

export const sees = (page: Page, region: string, text: string) =>
  page.getByRole('region', { name: region, exact: true }).getByText(text).first().waitFor();

/** With SCREENSHOTS set to a folder, the tests take the pictures for the docs. */
export async function picture(page: Page, name?: string) {
  const file = name ? `console-${name}.png` : 'console.png';
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, file) });
}

import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { puppetTask, startPuppet } from '../client/puppet.js';
import { clientAt, eventually } from '../client/viewer.js';
import { launchChromium, openPage } from '../support/browser.js';
import { startFaultProxy, type FaultProxy } from '../support/fault-proxy.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

let browser: Browser;
let stack: LocalStack;
let site: Server;
let origin: string;

beforeAll(async () => {
  const entry = fileURLToPath(new URL('./client-page.tsx', import.meta.url));
  const { outputFiles } = await build({ entryPoints: [entry], bundle: true, write: false });
  site = createServer(({ url }, response) => {
    const isScript = url === '/page.js';
    response.setHeader('content-type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`);
    response.end(isScript ? outputFiles[0]!.text : '<!doctype html><body><script src="/page.js"></script>');
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  origin = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
  stack = await startLocalStack({ tasks: [puppetTask], settings: { corsOrigins: [origin], concurrency: 50 } });
  browser = await launchChromium();
});

afterAll(async () => {
  await browser.close();
  site.close();
  await stack.stop();
});

/** A page, on another origin than the gateway, that shows each task with `useTask` under StrictMode. */
async function show(taskIds: string[], faults: FaultProxy['faults'] = () => undefined) {
  const proxy = await startFaultProxy(stack.url);
  onTestFinished(() => proxy.close());
  proxy.faults = faults;
  const page = await openPage(browser);
  const tasks = taskIds.map((id) => `&task=${id}`).join('');
  await page.goto(`${origin}/?gateway=${proxy.url}&token=${await stack.token()}${tasks}`);
  const all = (name: string) => () =>
    page.locator('p').evaluateAll((nodes, key) => nodes.map((node) => node.dataset[key]), name);
  const texts = () => page.locator('p').allTextContents();
  return { page, proxy, texts, statuses: all('status'), connections: all('connection') };
}

it('shows one task in two components over one socket, applies a reset, and lets go on unmounting', async () => {
  const puppet = await startPuppet(stack);
  const { page, proxy, texts } = await show([puppet.taskId, puppet.taskId, 'nothing']);
  puppet.say('Wrong');
  await eventually(texts).toEqual(['Wrong', 'Wrong', 'TASK_NOT_FOUND']);
  puppet.stumble();
  puppet.say('Right');
  await eventually(texts).toEqual(['Right', 'Right', 'TASK_NOT_FOUND']);
  expect(proxy.exchanges.map(({ kind }) => kind)).toEqual(['websocket']);

  await page.evaluate('probe.unmount()');
  await eventually(proxy.openConnections).toBe(0);
  puppet.end();
  expect(await stack.result(puppet.taskId)).toBe('done');
});

it('renders a flood of tokens about once a frame', async () => {
  const puppet = await startPuppet(stack);
  const { page, texts, statuses } = await show([puppet.taskId]);
  await eventually(statuses).toEqual(['RUNNING']);
  puppet.say(...Array<string>(3000).fill('x'));
  await eventually(texts).toEqual(['x'.repeat(3000)]);
  const [renders, allowed] = await page.evaluate<number[]>(
    // A frame that is a quarter of a second late is not waited for.
    '[probe.snapshots.size, probe.frames + performance.now() / 250 + 1]',
  );
  expect(renders).toBeLessThanOrEqual(allowed!);
  puppet.end();
});

it('has its text back after a reload before the gateway answers', async () => {
  const puppet = await startPuppet(stack);
  const { page, proxy, texts, statuses } = await show([puppet.taskId]);
  puppet.say('Shown ');
  await eventually(texts).toEqual(['Shown ']);
  proxy.faults = () => ({ refuse: true });
  await page.reload();
  await eventually(texts).toEqual(['Shown ']);

  puppet.say('once.');
  puppet.end();
  proxy.faults = () => undefined;
  await eventually(statuses).toEqual(['COMPLETED']);
  expect(await texts()).toEqual(['Shown once.']);
});

it('advances ten tasks over HTTP/1.1 with WebSocket blocked, and still gets a cancel through', async () => {
  const puppets = await Promise.all(Array.from({ length: 10 }, () => startPuppet(stack)));
  const ids = puppets.map(({ taskId }) => taskId);
  const { page, texts, statuses } = await show(ids, ({ kind }) => kind === 'websocket' && { status: 403 });
  for (const text of ['a', 'ab']) {
    for (const puppet of puppets) puppet.say(text.at(-1)!);
    await eventually(texts).toEqual(Array(10).fill(text));
  }

  await page.evaluate(`probe.client.cancelTask('${ids[9]}')`);
  await eventually(statuses).toEqual([...Array(9).fill('RUNNING'), 'CANCELLED']);
  for (const puppet of puppets) puppet.end();
  await eventually(statuses).toEqual([...Array(9).fill('COMPLETED'), 'CANCELLED']);
});

it('catches up on waking from a freeze in which its traffic was discarded', async () => {
  const puppet = await startPuppet(stack);
  const { page, proxy, texts, statuses } = await show([puppet.taskId]);
  puppet.say('Before, ');
  await eventually(texts).toEqual(['Before, ']);

  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Debugger.enable');
  const paused = new Promise((resolve) => devtools.once('Debugger.paused', resolve));
  await devtools.send('Debugger.pause');
  await paused;
  proxy.silence();
  puppet.say('after.');
  puppet.end();
  await stack.result(puppet.taskId);
  await devtools.send('Debugger.resume');
  // Playwright keeps every page in the foreground, so the browser never sends this event itself.
  await page.evaluate("document.dispatchEvent(new Event('visibilitychange'))");
  await eventually(statuses).toEqual(['COMPLETED']);
  expect(await texts()).toEqual(['Before, after.']);
});

it('feeds a plain EventSource through a cut, and stops it at the end', async () => {
  const puppet = await startPuppet(stack);
  const { token } = await clientAt(stack.url).createTaskToken(puppet.taskId);
  const { page, proxy } = await show([]);
  await page.evaluate(`
    window.ids = [];
    window.source = new EventSource('${proxy.url}/api/v1/tasks/${puppet.taskId}/events/stream?access_token=${token}');
    source.onmessage = ({ data }) => JSON.parse(data).type === 'HEARTBEAT' || ids.push(JSON.parse(data).eventId);
  `);
  puppet.say('one');
  await page.waitForFunction('ids.length >= 2');
  proxy.cut();
  puppet.say('two');
  puppet.end();

  await page.waitForFunction('source.readyState === EventSource.CLOSED');
  expect(await page.evaluate('ids')).toEqual((await stack.events(puppet.taskId)).map(({ eventId }) => eventId));
});

import type { Browser } from 'playwright-core';
import { defineTask, retryPresets, TaskError } from 'taskreel';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { z } from 'zod';
import { eventually } from '../client/viewer.js';
import { ask, form, listen, strict } from '../gateway/tasks.js';
import { mintToken } from '../support/api.js';
import { launchChromium } from '../support/browser.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { button, markup, openConsole, operator, sees, signIn, visit } from './console-page.js';

const runs = { prepare: 0, upload: 0 };
const flaky = defineTask({
  type: 'flaky',
  run: async (_input, ctx) => {
    await ctx.step('prepare', async () => ++runs.prepare);
    const upload = async () => {
      if (++runs.upload === 1)
        throw new Error('The ledger is down.', {
          cause: Object.assign(new Error('No route'), { code: 'EHOSTUNREACH' }),
        });
      return 'uploaded';
    };
    return ctx.step('upload', upload, { retryStrategy: retryPresets.noRetry });
  },
});

const hanging = defineTask({
  type: 'hanging',
  run: (_input, ctx) =>
    ctx.step('call the model', async (step) => {
      await step.write('The first words');
      await new Promise((resolve) => step.signal.addEventListener('abort', resolve));
    }),
});

const marked = defineTask({
  type: markup('type'),
  input: z.object({ [markup('field')]: z.string().describe(markup('description')) }),
  run: async (_input, ctx) => {
    await ctx.step(markup('step'), async (step) => {
      await step.write(markup('text'), { name: markup('output') });
      await step.write([markup('data')]);
      step.logger.warn(markup('log'));
      return markup('result');
    });
    ctx.progress(50, { stage: markup('stage'), message: markup('progress') });
    ctx.message(markup('message'));
    await Promise.race([
      ctx.waitForSignal(markup('signal')),
      ctx.suspend('review', {
        reasonCode: markup('reason'),
        allowedActions: [markup('action')],
        payloadSchema: z.object({
          [markup('property')]: z
            .enum([markup('choice')])
            .optional()
            .describe(markup('help')),
        }),
        uiHints: { title: { html: markup('hint') } },
        interaction: { draft: markup('interaction') },
      }),
    ]);
    throw new TaskError(markup('error'), { code: markup('code') });
  },
});

const long = defineTask({
  type: 'long',
  run: async (_input, ctx) => {
    for (let done = 0; done < 10_000; done += 500) {
      const names = Array.from({ length: 500 }, (_, index) => `chunk ${done + index + 1}`);
      await Promise.all(names.map((name) => ctx.step(name, (step) => step.write(`Wrote ${name}.`).then(() => name))));
    }
  },
});

let browser: Browser;
let stack: LocalStack;

beforeAll(async () => {
  const tasks = [ask, form, listen, strict, flaky, hanging, marked, long];
  [stack, browser] = await Promise.all([startLocalStack({ tasks }), launchChromium()]);
});

afterAll(async () => {
  await browser.close();
  await stack.stop();
});

const open = (place: string) => openConsole(browser, `${stack.url}/console#/${place}`);

it('lets only an operator in, keeps the token for the tab, and asks again once it is refused', async () => {
  const { page } = await visit(browser, `${stack.url}/console/#/types`);
  await signIn(page, 'wrong');
  await page.getByRole('alert').getByText('does not accept that token').waitFor();
  await signIn(page, await mintToken('alice'));
  await page.getByRole('alert').getByText('needs an operator').waitFor();
  await signIn(page, ` Bearer ${operator} `);
  await page.getByRole('row', { name: /^flaky 1 1 worker 0/ }).waitFor();
  await page.reload();
  await page.getByRole('heading', { name: 'Task types' }).waitFor();
  expect(await page.evaluate('[Object.values(sessionStorage), localStorage.length]')).toEqual([[operator], 0]);

  await button(page, 'Sign out').click();
  await page.getByLabel('Token').waitFor();
  expect(await page.evaluate('sessionStorage.length')).toBe(0);
});

it('finds a new task in the filtered list, and approves it by keyboard', async () => {
  await stack.create('strict', { name: 'Someone else' });
  const page = await open('tasks');
  await page.getByRole('cell', { name: 'strict' }).first().waitFor();
  await page.getByLabel('Conversation').fill('refunds');
  await page.keyboard.press('Enter');
  await page.getByText('No task matches').waitFor();

  const taskId = await stack.create('ask', {}, { conversationId: 'refunds' });
  await page.getByRole('link', { name: taskId }).press('Enter');
  await sees(page, 'Diagnosis', 'Waiting for an answer: approval_required');
  const focused = () => page.evaluate('document.activeElement.value');
  for (let tabs = 0; tabs < 10 && (await focused()) !== 'approve'; tabs++) await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');

  expect(await stack.result(taskId)).toEqual({ actionType: 'approve' });
  await sees(page, 'Output', 'resumed');
  await sees(page, 'Result', '"approve"');
  await page.getByRole('treeitem', { name: 'review, question, Succeeded' }).waitFor();
});

it('says why a payload is refused, and sends answers and signals with theirs', async () => {
  const [asking, listening] = await Promise.all([stack.create('form'), stack.create('listen')]);
  const page = await open(`task?id=${asking}`);
  await page.getByLabel('age', { exact: true }).fill('36.5');
  await button(page, 'reject').click();
  await page.getByRole('alert').getByText('age').waitFor();
  await page.getByLabel('age', { exact: true }).fill('36');
  // This must not press the first action.
  await page.keyboard.press('Enter');
  await button(page, 'reject').click();
  expect(await stack.result(asking)).toEqual({ age: 36 });
  expect(await stack.events(asking)).toContainEqual(
    expect.objectContaining({ payload: expect.objectContaining({ actionType: 'reject' }) }),
  );

  await page.goto(`${stack.url}/console#/task?id=${listening}`);
  await sees(page, 'Diagnosis', 'Waiting for the signal “go”');
  await page.getByText('Add a payload').click();
  await page.getByLabel('Payload').fill('{age');
  await button(page, 'Send signal').click();
  await page.getByRole('alert').getByText('not valid JSON').waitFor();
  await page.getByLabel('Payload').fill('7');
  await button(page, 'Send signal').click();
  expect(await stack.result(listening)).toEqual([7]);
});

it('names the step that hangs, shows its output so far, and cancels the task', async () => {
  const taskId = await stack.create('hanging');
  const page = await open(`task?id=${taskId}`);
  await sees(page, 'Diagnosis', 'Running the step “call the model”');
  await sees(page, 'Output', 'The first words');
  await button(page, 'Cancel…').click();
  await page.getByLabel('Reason').fill('It hangs.');
  await button(page, 'Cancel task').click();

  expect((await stack.events(taskId)).at(-1)).toMatchObject({
    type: 'TASK_CANCELLED',
    payload: { reason: 'It hangs.' },
  });
  await sees(page, 'Diagnosis', 'It hangs.');
  expect(await button(page, 'Cancel…').count()).toBe(0);
});

it('retries a failed task from its failure, or from a chosen step', async () => {
  const taskId = await stack.create('flaky');
  const page = await open(`task?id=${taskId}`);
  await sees(page, 'Diagnosis', 'Failed in the step “upload”');
  await page.getByText('Stack and causes').click();
  for (const text of ['console.test.ts', 'Caused by Error: No route', 'Code: EHOSTUNREACH'])
    await sees(page, 'Diagnosis', text);
  await button(page, 'Retry…').click();
  await button(page, 'Retry task').click();
  await sees(page, 'Result', 'uploaded');
  expect(runs).toEqual({ prepare: 1, upload: 2 });

  const retryId = page.url().split('=')[1];
  await page.getByRole('link', { name: taskId }).click();
  await page.getByRole('link', { name: retryId }).waitFor();
  await sees(page, 'Diagnosis', 'The ledger is down.');
  await page.getByRole('treeitem', { name: 'prepare' }).click();
  await button(page, 'Retry from here').click();
  await button(page, 'Retry task').click();
  await sees(page, 'Result', 'uploaded');
  expect(runs).toEqual({ prepare: 2, upload: 3 });
});

it('says that no worker serves a version, and moves the task to one that has', async () => {
  const versioned = (version: string) =>
    defineTask({ type: 'versioned', version, run: (_input, ctx) => ctx.waitForSignal('go').then(() => version) });
  const old = await stack.addWorker([versioned('1')]);
  const taskId = await stack.create('versioned');
  await stack.events(taskId, 'TASK_STARTED');
  await old.stop();
  await stack.addWorker([versioned('2')]);

  const page = await open(`task?id=${taskId}`);
  await sees(page, 'Diagnosis', 'No worker serves versioned, version 1');
  await button(page, 'Move to version 2').click();
  await page.getByText('No worker serves').waitFor({ state: 'detached' });
  await button(page, 'Send signal').click();
  expect(await stack.result(taskId)).toBe('2');
});

it('starts a task from a draft of its input, with a file', async () => {
  const page = await open('start?taskType=strict');
  const input = page.getByLabel('Input, as JSON');
  expect(JSON.parse(await input.inputValue())).toEqual({ name: '' });
  await input.fill('{"name": 5}');
  await button(page, 'Start task').click();
  await page.getByRole('alert').getByText('name').waitFor();

  await input.fill('{"name": "Zoë"}');
  const file = { name: '<b>résumé.txt', mimeType: 'text/plain', buffer: Buffer.from('Hello') };
  await page.getByLabel('Attachments').setInputFiles(file);
  await button(page, 'Start task').click();
  await sees(page, 'Result', 'Hello, Zoë');
  await sees(page, 'Attachments', 'résumé.txt');
});

it('keeps markup in every field as text', async () => {
  const fields = {
    conversationId: markup('conversation'),
    clientRequestId: markup('request'),
    tags: [markup('tag')],
    metadata: { a: markup('metadata') },
  };
  const taskId = await stack.create(
    marked.type,
    { [markup('field')]: markup('input') },
    fields,
    await mintToken(markup('owner')),
  );
  const page = await open(`task?id=${taskId}`);
  async function showsAsText(names: string) {
    for (const name of names.split(' ')) {
      await eventually(() => page.locator('main').textContent()).toContain(markup(name).slice(1));
    }
    expect(await page.locator('[data-injected]').count()).toBe(0);
  }

  await page.getByRole('treeitem').first().click();
  await showsAsText('type owner conversation request metadata field input step result output text data log');
  await showsAsText('stage progress message signal reason action hint interaction property choice help');
  await page.goto(`${stack.url}/console#/inbox`);
  await showsAsText('type owner reason action hint interaction property choice help');
  await page.goBack();
  await sees(page, 'Diagnosis', 'Waiting for an answer');
  await page.locator('button[name=actionType]').click();
  await showsAsText('error code');
  for (const [place, names] of Object.entries({
    tasks: 'type owner code tag',
    [`tasks?errorCode=${encodeURIComponent(markup('filter'))}`]: 'filter',
    overview: 'type code',
    types: 'type',
    [`start?taskType=${encodeURIComponent(marked.type)}`]: 'field description',
    [`task?id=${encodeURIComponent(markup('id'))}`]: 'id',
  })) {
    await page.goto(`${stack.url}/console#/${place}`);
    await showsAsText(names);
  }
});

it('reaches any of 10,000 steps while it draws only those in view', async () => {
  const page = await open(`task?id=${await stack.create('long')}`);
  await sees(page, 'Timeline', '10,000 operations');
  await sees(page, 'Output', 'Wrote chunk 10000.');
  await page.getByRole('tree').press('End');
  await page.getByRole('treeitem', { name: 'chunk 10000, step, Succeeded', selected: true }).waitFor();
  await sees(page, 'Operation', '"chunk 10000"');
  expect(await page.locator('*').count()).toBeLessThan(1000);

  await page.getByLabel('Find an operation').fill('CHUNK 4321');
  await eventually(() => page.locator('[role=treeitem] .label').allTextContents()).toEqual(['chunk 4321']);
});

it('needs no token on an open gateway, follows its prefix, and outlasts a lost connection', async () => {
  const gateway = await stack.addGateway({ jwtSecret: undefined, insecureNoAuth: true, prefix: '/elsewhere/v9' });
  const taskId = await stack.create('listen');
  const { page } = await visit(browser, `${gateway.url}/console#/task?id=${taskId}`);
  await sees(page, 'Output', 'Live');
  await sees(page, 'Diagnosis', 'Waiting for the signal');

  await page.context().setOffline(true);
  await page.getByRole('alert').getByText('Could not reach the gateway').waitFor();
  await page.context().setOffline(false);
  await page.getByRole('alert').waitFor({ state: 'detached' });
  await button(page, 'Send signal').click();
  await sees(page, 'Result', 'null');
});

it('follows the system theme until one is chosen, and forbids what its own files do not hold', async () => {
  const { page, faults } = await visit(browser, `${stack.url}/console`, { colorScheme: 'dark' });
  const isDark = () => page.evaluate('parseInt(getComputedStyle(document.body).backgroundColor.slice(4)) < 128');
  expect(await isDark()).toBe(true);
  await page.getByLabel('Theme').selectOption('light');
  await page.reload();
  await eventually(isDark).toBe(false);

  // This also shows that the other tests would notice a breach.
  await page.evaluate("document.head.append(Object.assign(document.createElement('style'), { textContent: 'a{}' }))");
  await eventually(() => faults).toEqual(['style-src-elem']);
  faults.length = 0;
});

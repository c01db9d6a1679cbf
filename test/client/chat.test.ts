import { randomUUID } from 'node:crypto';
import { Chat } from '@ai-sdk/react';
import { lastAssistantMessageIsCompleteWithToolCalls, streamText, tool, type ChatInit, type UIMessage } from 'ai';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { pipeToStep, TaskreelChatTransport } from '../../libs/client/ai.js';
import { defineTask } from '../../libs/durable/index.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { puppetModel, refusal, textsOf } from './chat-model.js';
import { RETRY_AT_ONCE } from './puppet.js';
import { behindProxy, clientAt, eventually } from './viewer.js';

const { model, calls, call: modelCall } = puppetModel();

const chatTask = defineTask({
  type: 'chat',
  run: async ({ preface, failure }: { preface?: string; failure?: string }, ctx) => {
    if (preface) await ctx.step('preface', (step) => step.write(preface));
    if (failure) throw new Error(failure);
    const tools = { locate: tool({ inputSchema: z.object({ exact: z.boolean() }) }) };
    await ctx.step(
      'answer',
      (step) => pipeToStep(step, streamText({ model, tools, prompt: 'Hi', abortSignal: step.signal, onError() {} })),
      RETRY_AT_ONCE,
    );
  },
});

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [chatTask] });
});
afterAll(() => stack.stop());
beforeEach(() => void (calls.length = 0));

function openChat(init: ChatInit<UIMessage> = {}, { client = clientAt(stack.url), bind = true } = {}) {
  const transport = new TaskreelChatTransport({ client, taskType: 'chat', pollMs: 50 });
  const chat = new Chat({ id: randomUUID(), transport, ...init });
  const unbind = bind ? transport.bind(chat) : undefined;
  if (unbind) onTestFinished(unbind);
  const texts = () => textsOf(chat.messages);
  /** Another page, holding what this one had saved. */
  const reload = (more?: ChatInit<UIMessage>) =>
    openChat({ id: chat.id, messages: structuredClone(chat.messages), ...more });
  return { chat, client, transport, unbind, texts, reload };
}

it('replaces the half-written text of a retried step, live and after a reload, and keeps earlier steps', async () => {
  const { chat, texts, reload } = openChat();
  void chat.sendMessage({ text: 'Hi' }, { body: { preface: 'Well. ' } });
  const first = await modelCall(0);
  first.say('Half a wr');
  first.send({ type: 'tool-input-start', id: 'call', toolName: 'locate' });
  await eventually(() => chat.lastMessage?.parts.at(-1)?.type).toBe('tool-locate');
  const other = reload();
  first.send({ type: 'error', error: new Error('Overloaded') });

  const second = await modelCall(1);
  second.say('The whole ');
  await eventually(texts).toEqual(['Hi', 'Well. The whole ']);
  void other.chat.resumeStream();
  second.say('answer.');
  second.end();
  for (const page of [{ chat, texts }, other]) {
    await eventually(() => [page.chat.status, ...page.texts()]).toEqual(['ready', 'Hi', 'Well. The whole answer.']);
    expect(page.chat.lastMessage!.parts.map(({ type }) => type)).toEqual(['data-task', 'text', 'step-start', 'text']);
  }
});

it('says what is missing, and doubles nothing, when a step is retried under a chat that is not bound', async () => {
  const { chat, texts } = openChat({}, { bind: false });
  const sent = chat.sendMessage({ text: 'Hi' });
  const first = await modelCall(0);
  first.say('Half');
  await eventually(texts).toEqual(['Hi', 'Half']);
  first.send({ type: 'error', error: new Error('Overloaded') });
  (await modelCall(1)).end();
  await sent;
  expect(chat.error?.message).toContain('transport.bind(chat)');
});

it('carries on through a cut inside a text block, and through resuming twice from zero', async () => {
  const { proxy, client } = await behindProxy(stack.url);
  const { chat, texts, reload } = openChat({}, { client });
  const sent = chat.sendMessage({ text: 'Hi' });
  const call = await modelCall(0);
  call.say('One ');
  await eventually(texts).toEqual(['Hi', 'One ']);
  const other = reload();
  proxy.cut();
  call.say('two ');
  void other.chat.resumeStream();
  await eventually(other.texts).toEqual(['Hi', 'One two ']);
  const resumed = other.chat.resumeStream();
  call.say('three');
  await eventually(other.texts).toEqual(['Hi', 'One two three']);
  call.end();
  await Promise.all([sent, resumed]);

  expect(other.chat.messages).toEqual(chat.messages);
  expect(await client.getTask(chat.lastMessage!.id)).toMatchObject({ status: 'COMPLETED' });
});

it('resumes in a page that came back before the gateway did', async () => {
  const { chat } = openChat();
  void chat.sendMessage({ text: 'Hi' });
  const call = await modelCall(0);
  call.say('One');
  const { proxy, client } = await behindProxy(stack.url, { maxAttempts: 1 });
  proxy.faults = () => proxy.exchanges.length === 1 && { status: 502 };
  const page = openChat({ id: chat.id }, { client });
  void page.chat.resumeStream();
  await eventually(page.texts).toEqual(['One']);
  call.end();
});

it('fetches an answer that ended while the page was away, and only once', async () => {
  const { chat, texts, reload } = openChat();
  const sent = chat.sendMessage({ text: 'Hi' });
  const call = await modelCall(0);
  const beforeAnyText = reload({ messages: chat.messages.slice(0, 1) });
  call.say('One ');
  await eventually(texts).toEqual(['Hi', 'One ']);
  const inMidAnswer = reload();
  call.say('two');
  call.end();
  await sent;

  for (const page of [beforeAnyText, inMidAnswer]) {
    await page.chat.resumeStream();
    expect(page.texts()).toEqual(['Hi', 'One two']);
  }
  const onFinish = vi.fn();
  await reload({ onFinish }).chat.resumeStream();
  expect(onFinish).not.toHaveBeenCalled();
});

it.each(['the page that asked', 'a reloaded page'])('cancels the task on Stop in %s', async (where) => {
  const first = openChat();
  void first.chat.sendMessage({ text: 'Hi' });
  (await modelCall(0)).say('One ');
  const page = where === 'a reloaded page' ? openChat({ id: first.chat.id }) : first;
  if (page !== first) void page.chat.resumeStream();
  await eventually(() => page.texts().at(-1)).toBe('One ');
  await page.chat.stop();
  expect(page.chat.lastMessage!.parts[0]).toMatchObject({ type: 'data-task', data: { status: 'CANCELLED' } });
  expect((await stack.events(page.chat.lastMessage!.id)).at(-1)!.type).toBe('TASK_CANCELLED');
  await eventually(() => first.chat.status).toBe('ready');
});

it.each([
  ['stops its stream, as version 7 does', true],
  ['goes on reading, as version 6 does', false],
])('keeps the task, through a retry, for a chat that unmounts and %s', async (_, stops) => {
  const { chat, transport, unbind, texts } = openChat();
  void chat.sendMessage({ text: 'Hi' });
  const first = await modelCall(0);
  first.say('Half');
  await eventually(texts).toEqual(['Hi', 'Half']);
  if (stops) void chat.stop();
  unbind!();
  await Promise.resolve();

  const remounted = openChat({ id: chat.id, transport });
  transport.bind(remounted.chat);
  void remounted.chat.resumeStream();
  await eventually(remounted.texts).toEqual(['Half']);
  first.send({ type: 'error', error: new Error('Overloaded') });
  const second = await modelCall(1);
  second.say('Whole');
  second.end();
  await eventually(remounted.texts).toEqual(['Whole']);
  await stack.result(chat.lastMessage!.id);
});

it("continues a message after the page's own tool, also across a reload, and runs the tool once", async () => {
  const onToolCall = vi.fn(({ toolCall: { toolCallId } }) => {
    void chat.addToolOutput({ tool: 'locate', toolCallId, output: 'Paris' });
  });
  const { chat, texts, reload } = openChat({
    onToolCall,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithToolCalls,
  });
  void chat.sendMessage({ text: 'Where?' });
  const first = await modelCall(0);
  first.say('Looking. ');
  first.send({ type: 'tool-call', toolCallId: 'call', toolName: 'locate', input: '{"exact":true}' });
  first.end();

  const second = await modelCall(1);
  second.say('In ');
  await eventually(texts).toEqual(['Where?', 'Looking. In ']);
  const other = reload({ onToolCall });
  const resumed = other.chat.resumeStream();
  second.say('Paris.');
  second.end();
  await resumed;
  await eventually(() => chat.status).toBe('ready');

  expect(other.texts()).toEqual(['Where?', 'Looking. In Paris.']);
  expect(other.chat.messages).toMatchObject(JSON.parse(JSON.stringify(chat.messages)));
  expect(onToolCall).toHaveBeenCalledTimes(1);
});

it("gives the chat a failed task's message as its error", async () => {
  const { chat } = openChat();
  await chat.sendMessage({ text: 'Hi' }, { body: { failure: 'No credit left' } });
  expect(chat.error?.message).toBe('No credit left');
});

it('cancels a task whose creation was under way at the Stop', async () => {
  const { chat, client } = openChat();
  const create = client.createTask.bind(client);
  vi.spyOn(client, 'createTask').mockImplementation((task) => {
    void chat.stop();
    return create(task);
  });
  await chat.sendMessage({ text: 'Hi' });
  await eventually(async () => (await client.listTasks({ conversationId: chat.id })).tasks).toMatchObject([
    { status: 'CANCELLED' },
  ]);
});

/** Two answers, each half written. */
async function withFollowUp() {
  const page = openChat();
  void page.chat.sendMessage({ text: 'One' });
  const first = await modelCall(0);
  first.say('Half');
  await eventually(page.texts).toEqual(['One', 'Half']);
  void page.chat.sendMessage({ text: 'Two' });
  const second = await modelCall(1);
  second.say('Other ');
  await eventually(page.texts).toEqual(['One', 'Half', 'Two', 'Other ']);
  return { ...page, first, second };
}

it("withdraws a dead attempt's text from the answer before a follow-up, live and after a reload", async () => {
  const { chat, texts, reload, first, second } = await withFollowUp();
  const other = reload();
  first.fail();
  (await modelCall(2)).end('Whole');
  await eventually(texts).toEqual(['One', 'Whole', 'Two', 'Other ']);
  void other.chat.resumeStream();
  await eventually(() => chat.status).toBe('streaming');
  second.end('answer');
  for (const page of [{ chat, texts }, other]) {
    await eventually(() => [page.chat.status, ...page.texts()]).toEqual([
      'ready',
      'One',
      'Whole',
      'Two',
      'Other answer',
    ]);
  }
});

it.each([
  ['while both run', ['CANCELLED', 'CANCELLED']],
  ['after the later one has ended', ['CANCELLED', 'COMPLETED']],
])('stops an answer and its follow-up %s', async (_, statuses) => {
  const { chat, client, texts, first, second } = await withFollowUp();
  if (statuses[1] === 'COMPLETED') {
    second.end();
    await eventually(() => chat.lastMessage!.parts[0]).toMatchObject({ data: { status: 'COMPLETED' } });
    first.say(' more');
    await eventually(() => [chat.status, texts()[1]]).toEqual(['streaming', 'Half more']);
  }
  await chat.stop();
  const answers = chat.messages.filter(({ role }) => role === 'assistant');
  expect(answers.map(({ parts }: any) => parts[0].data.status)).toEqual(statuses);
  await eventually(() => Promise.all(answers.map(async ({ id }) => (await client.getTask(id)).status))).toEqual(
    statuses,
  );
  expect(chat.status).toBe('ready');
});

it('keeps an answer before a follow-up that was sent before its first word, live and after a reload', async () => {
  const { chat, texts, reload } = openChat();
  void chat.sendMessage({ text: 'One' });
  const first = await modelCall(0);
  void chat.sendMessage({ text: 'Two' });
  const second = await modelCall(1);
  const other = reload({ messages: chat.messages.filter(({ role }) => role === 'user') });
  second.end('Second');
  first.end('First');
  void other.chat.resumeStream();
  for (const page of [{ chat, texts }, other]) {
    await eventually(() => [page.chat.status, ...page.texts()]).toEqual(['ready', 'One', 'First', 'Two', 'Second']);
  }
});

it('does not bring back, after a reload, a running answer that was regenerated', async () => {
  const { chat, texts, reload } = openChat();
  void chat.sendMessage({ text: 'Hi' });
  (await modelCall(0)).say('Old');
  await eventually(texts).toEqual(['Hi', 'Old']);
  const regenerated = chat.regenerate();
  (await modelCall(1)).end('New');
  await regenerated;
  const other = reload({
    messages: [chat.messages[0]!, chat.messages.find((message) => textsOf([message])[0] === 'New')!],
  });
  await other.chat.resumeStream();
  expect(other.texts()).toEqual(['Hi', 'New']);
});

it('fetches an ended answer for a chat that resumes just before it is bound, as useChat does', async () => {
  const { chat } = openChat();
  const sent = chat.sendMessage({ text: 'Hi' });
  (await modelCall(0)).end('Hello');
  await sent;
  const page = openChat({ id: chat.id, messages: chat.messages.slice(0, 1) }, { bind: false });
  const resumed = page.chat.resumeStream();
  onTestFinished(page.transport.bind(page.chat));
  await resumed;
  expect(page.texts()).toEqual(['Hi', 'Hello']);
});

it('shows the retry of a failed answer in its place, live and after a reload', async () => {
  const { chat, client, texts } = openChat();
  const sent = chat.sendMessage({ text: 'Hi' });
  (await modelCall(0)).fail(refusal(401));
  await sent;
  const saved = structuredClone(chat.messages);
  const { taskId } = await client.retryTask(chat.lastMessage!.id);
  (await modelCall(1)).fail(refusal(401));
  await stack.events(taskId);
  await client.retryTask(taskId);
  (await modelCall(2)).end('At last');
  await eventually(() => [chat.status, ...texts()]).toEqual(['ready', 'Hi', 'At last']);

  const reloaded = openChat({ id: chat.id, messages: saved });
  await reloaded.chat.resumeStream();
  await eventually(reloaded.texts).toEqual(['Hi', 'At last']);
});

it('shows only the retry on a page that was saved before its answer failed', async () => {
  const { chat, client, texts, unbind } = openChat();
  void chat.sendMessage({ text: 'Hi' });
  const first = await modelCall(0);
  first.say('Half');
  await eventually(texts).toEqual(['Hi', 'Half']);
  const saved = structuredClone(chat.messages);
  const failedId = chat.lastMessage!.id;
  unbind!();
  first.fail(refusal(401));
  await stack.events(failedId);
  const { taskId } = await client.retryTask(failedId);
  (await modelCall(1)).end('At last');
  await stack.events(taskId);

  const followed = vi.spyOn(client, 'observe').mockClear();
  const reloaded = openChat({ id: chat.id, messages: saved }, { client });
  await reloaded.chat.resumeStream();
  await eventually(() => [reloaded.chat.status, ...reloaded.texts()]).toEqual(['ready', 'Hi', 'At last']);
  expect(followed.mock.calls.map(([id]) => id)).not.toContain(failedId);
});

it('cancels on Stop after one of two components that bind the chat has unmounted', async () => {
  const { chat, transport, texts } = openChat();
  const unbindSecond = transport.bind(chat);
  void chat.sendMessage({ text: 'Hi' });
  (await modelCall(0)).say('One');
  await eventually(texts).toEqual(['Hi', 'One']);
  unbindSecond();
  await chat.stop();
  expect((await stack.events(chat.lastMessage!.id)).at(-1)!.type).toBe('TASK_CANCELLED');
});

it("gives a chat that is not bound the model's failure, though it withdraws text", async () => {
  const { chat, texts } = openChat({}, { bind: false });
  const sent = chat.sendMessage({ text: 'Hi' });
  const call = await modelCall(0);
  call.say('Half');
  await eventually(texts).toEqual(['Hi', 'Half']);
  call.fail(refusal(400));
  await sent;
  expect(chat.error?.message).toBe('The model could not take this request.');
});

import { randomUUID } from 'node:crypto';
import { Chat } from '@ai-sdk/react';
import {
  lastAssistantMessageIsCompleteWithToolCalls,
  stepCountIs,
  tool,
  validateUIMessages,
  type ChatInit,
  type UIMessage,
} from 'ai';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { defineAgent } from '../../libs/agent/index.js';
import { TaskreelChatTransport } from '../../libs/client/ai.js';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { asJson, puppetModel, refusal, textsOf, toolCall } from './chat-model.js';
import { behindProxy, clientAt, eventually } from './viewer.js';

const { model, calls, call } = puppetModel();
const refund = vi.fn(async () => 'Refunded');
const inputSchema = z.object({});
const tools = {
  refund: tool({ inputSchema, needsApproval: true, execute: refund }),
  payOut: tool({ inputSchema, execute: refund }),
  locate: tool({ inputSchema }),
};
const approvals = { payOut: { answeredBy: 'operator' } } as const;
const agents = [
  ...(['steer', 'queue', 'reject'] as const).map((type) =>
    defineAgent({ type, followUp: type, model, tools, approvals }),
  ),
  defineAgent({ type: 'lead', model, tools: { billing: defineAgent({ type: 'billing', model, tools }) } }),
  defineAgent({ type: 'brief', model, tools, stopWhen: stepCountIs(1) }),
];

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: agents });
});
afterAll(() => stack.stop());
beforeEach(() => {
  calls.length = 0;
  refund.mockClear();
});

function openChat(agent = 'steer', init: ChatInit<UIMessage> = {}, { client = clientAt(stack.url), bind = true } = {}) {
  const transport = new TaskreelChatTransport({ client, agent, pollMs: 50 });
  const chat = new Chat({ id: randomUUID(), transport, ...init });
  const close = bind ? transport.bind(chat) : () => undefined;
  onTestFinished(close);
  const texts = () => textsOf(chat.messages);
  const toolParts = () => chat.messages.flatMap(({ parts }) => parts.filter((part) => 'toolCallId' in part)) as any[];
  const stored = async () => (await client.listMessages(chat.id)).messages;
  return {
    ...{ chat, client, transport, close, texts, toolParts, stored },
    send: (text: string) => void chat.sendMessage({ text }),
    otherTab: (more?: ChatInit<UIMessage>) => openChat(agent, { id: chat.id, ...more }),
    async answer(approved: boolean, reason?: string) {
      await eventually(() => toolParts().at(-1)?.state).toBe('approval-requested');
      await chat.addToolApprovalResponse({ id: toolParts().at(-1).approval.id, approved, reason });
    },
  };
}

type Page = ReturnType<typeof openChat>;

/** Each page comes to rest with these texts, and holds exactly the stored history. */
async function expectInTheEnd(pages: Page[], ...texts: string[]) {
  for (const page of pages) {
    await eventually(() => [page.chat.status, ...page.texts()]).toEqual(['ready', ...texts]);
    await vi.waitFor(async () => expect(asJson(page.chat.messages)).toEqual(await page.stored()), { timeout: 20_000 });
    await validateUIMessages({ messages: page.chat.messages });
  }
}

it("shows a second tab and a reloaded page the history and the running answer, without a dead attempt's text", async () => {
  const page = openChat();
  const early = page.otherTab();
  page.send('One');
  (await call(0)).end('First');
  await expectInTheEnd([page, early], 'One', 'First');
  page.send('Two');
  const dying = await call(1);
  dying.say('Half');
  const late = page.otherTab();
  for (const { chat, texts } of [page, early, late]) {
    await eventually(() => [chat.status, ...texts()]).toEqual(['streaming', 'One', 'First', 'Two', 'Half']);
  }
  dying.fail();
  (await call(2)).end('Second');
  await expectInTheEnd([page, early, late], 'One', 'First', 'Two', 'Second');
});

it('submits an approval from any tab with nothing else set up, and a rejection with its reason', async () => {
  const page = openChat();
  page.send('Refund');
  (await call(0)).end(toolCall('call', 'refund'));
  const other = page.otherTab();
  await other.answer(true);
  // The same id again must be a new question.
  (await call(1)).end(toolCall('call', 'refund'));
  await eventually(() => page.toolParts().length).toBe(2);
  await page.answer(false, 'Once is enough');
  const last = await call(2);
  expect(JSON.stringify(last.prompt)).toContain('Once is enough');
  last.end('Done');
  await expectInTheEnd([page, other], 'Refund', 'Done');
  expect(refund).toHaveBeenCalledTimes(1);
  expect(other.toolParts()).toMatchObject([
    { state: 'output-available', approval: { approved: true } },
    { state: 'output-denied', approval: { approved: false, reason: 'Once is enough' } },
  ]);
});

it("shows a sub-agent's progress and question in every tab, and passes the answer down", async () => {
  const page = openChat('lead');
  page.send('Refund');
  (await call(0)).end(toolCall('call', 'billing', { message: 'Refund it.' }));
  (await call(1)).end('Asking', toolCall('call', 'refund'));
  const other = page.otherTab();
  const question = (): any => other.chat.lastMessage?.parts.find(({ type }) => type === 'data-question');
  await eventually(question).toMatchObject({ data: { state: 'open', interaction: { toolName: 'refund' } } });
  await eventually(page.toolParts).toMatchObject([{ preliminary: true, output: { toolNames: ['refund'] } }]);
  const { taskId, suspendId } = question().data;
  await other.client.submitAction(taskId, { suspendId, actionType: 'approve' });
  (await call(2)).end('Refunded');
  (await call(3)).end('Done');
  await expectInTheEnd([page, other], 'Refund', 'Done');
  expect(page.toolParts()).toMatchObject([{ type: 'tool-billing', output: { text: 'Refunded' } }]);
  expect(refund).toHaveBeenCalledOnce();
});

it('sends an approval that was given while the gateway was away', async () => {
  const { proxy, client } = await behindProxy(stack.url, { maxAttempts: 1 });
  const page = openChat('steer', {}, { client });
  page.send('Refund');
  (await call(0)).end(toolCall('call', 'refund'));
  const submit = vi.spyOn(client, 'submitAction');
  await eventually(() => page.toolParts()[0]?.state).toBe('approval-requested');
  proxy.faults = () => submit.mock.calls.length < 2 && { status: 502 };
  await page.answer(true);
  (await call(1)).end('Done');
  await expectInTheEnd([page], 'Refund', 'Done');
});

it("tells an owner that an approval is an operator's, and goes on when one answers", async () => {
  const page = openChat();
  page.send('Pay');
  (await call(0)).end(toolCall('call', 'payOut'));
  await page.answer(true);
  await eventually(() => page.chat.error).toMatchObject({ status: 403 });
  await eventually(page.toolParts).toMatchObject([
    { state: 'approval-requested', approval: { descriptor: { answeredBy: 'operator' } } },
  ]);

  const operator = clientAt(stack.url, { token: () => mintToken('root', { operator: true }) });
  await operator.submitAction(page.chat.lastMessage!.id, {
    suspendId: page.toolParts()[0].approval.id,
    actionType: 'approve',
  });
  (await call(1)).end('Paid');
  await expectInTheEnd([page], 'Pay', 'Paid');
  expect(refund).toHaveBeenCalledTimes(1);
});

it("runs each of the page's tools once, however long another takes, and not again after a reload", async () => {
  const onToolCall = vi.fn();
  const page = openChat('steer', { onToolCall });
  page.send('Where?');
  (await call(0)).end(toolCall('one', 'locate'), toolCall('two', 'locate'));
  await eventually(() => onToolCall.mock.calls.length).toBe(2);
  await page.chat.addToolOutput({ tool: 'locate', toolCallId: 'one', output: 'Paris' });
  await eventually(async () => JSON.stringify(await page.stored())).toContain('Paris');
  await page.chat.addToolOutput({ tool: 'locate', toolCallId: 'two', state: 'output-error', errorText: 'No signal' });
  const last = await call(1);
  expect(JSON.stringify(last.prompt)).toMatch(/Paris.*No signal/);
  last.say('In Paris');
  const other = page.otherTab({ onToolCall });
  await eventually(() => other.chat.status).toBe('streaming');
  last.end();
  await expectInTheEnd([page, other], 'Where?', 'In Paris');
  expect(onToolCall).toHaveBeenCalledTimes(2);
});

it("does not send again and again after a turn that ends on a tool's result", async () => {
  const onFinish = vi.fn();
  const page = openChat('brief', { onFinish, sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithToolCalls });
  page.send('Where?');
  (await call(0)).end(toolCall('call', 'locate'));
  await eventually(() => onFinish.mock.calls.length).toBe(1);
  await page.chat.addToolOutput({ tool: 'locate', toolCallId: 'call', output: 'Paris' });
  await expectInTheEnd([page], 'Where?', '');
  expect(onFinish.mock.calls.length).toBeLessThanOrEqual(3);
});

it('declines an open approval when a follow-up is sent', async () => {
  const page = openChat();
  page.send('Refund');
  (await call(0)).end(toolCall('call', 'refund'));
  await eventually(() => page.toolParts()[0]?.state).toBe('approval-requested');
  page.send('Never mind');
  (await call(1)).end('All right');
  await expectInTheEnd([page, page.otherTab()], 'Refund', '', 'Never mind', 'All right');
  expect(page.toolParts()).toMatchObject([{ state: 'output-denied' }]);
});

it('answers an approval, and runs a tool of the page, in a turn that has a follow-up waiting', async () => {
  const first = openChat('queue');
  first.send('Refund');
  (await call(0)).end(toolCall('call', 'refund'));
  await eventually(() => first.toolParts()[0]?.state).toBe('approval-requested');
  first.send('And then?');
  await eventually(async () => (await first.stored()).length).toBe(4);
  const page: Page = first.otherTab({
    onToolCall: ({ toolCall: { toolCallId } }) =>
      void page.chat.addToolOutput({ tool: 'locate', toolCallId, output: 'Paris' }),
  });
  await page.answer(true);
  (await call(1)).end(toolCall('next', 'locate'));
  (await call(2)).end('Refunded');
  const followUp = await call(3);
  expect(JSON.stringify(followUp.prompt)).toContain('Paris');
  followUp.end('Nothing');
  await expectInTheEnd([page, first], 'Refund', 'Refunded', 'And then?', 'Nothing');
});

it('follows an answer through a retry while a follow-up waits, and stays busy between the two', async () => {
  const page = openChat('queue');
  page.send('One');
  const dying = await call(0);
  dying.say('Half');
  await eventually(page.texts).toEqual(['One', 'Half']);
  void page.chat.sendMessage({ text: 'Two' }, { body: { locale: 'fr' } });
  await eventually(async () => (await page.stored()).length).toBe(4);
  dying.fail();
  (await call(1)).end('Whole');
  const next = await call(2);
  await eventually(() => [page.chat.status, page.texts()[1]]).toEqual([
    expect.stringMatching(/submitted|streaming/),
    'Whole',
  ]);
  next.end('Second');
  await expectInTheEnd([page], 'One', 'Whole', 'Two', 'Second');
  expect((await page.client.getTask(page.chat.lastMessage!.id)).metadata).toEqual({ locale: 'fr' });
});

it('stops an answer and the follow-ups behind it, in every tab', async () => {
  const page = openChat('queue');
  page.send('One');
  (await call(0)).say('Half');
  page.send('Two');
  page.send('Three');
  const other = page.otherTab();
  await eventually(() => [other.chat.status, ...other.texts()]).toEqual([
    'streaming',
    'One',
    'Half',
    'Two',
    '',
    'Three',
    '',
  ]);
  await other.chat.stop();
  await expectInTheEnd([page, other], 'One', 'Half', 'Two', '', 'Three', '');
  const { tasks } = await page.client.listTasks({ conversationId: page.chat.id });
  expect(tasks.map(({ status }) => status)).toEqual(['CANCELLED', 'CANCELLED', 'CANCELLED']);
  expect(calls).toHaveLength(1);
});

it('cancels a turn that waits for an approval', async () => {
  const page = openChat();
  page.send('Refund');
  (await call(0)).end(toolCall('call', 'refund'));
  await eventually(() => [page.chat.status, page.toolParts()[0]?.state]).toEqual(['ready', 'approval-requested']);
  await page.transport.cancel(page.chat.id);
  await expectInTheEnd([page], 'Refund', '');
  expect(page.toolParts()).toMatchObject([{ state: 'output-denied' }]);
});

it('edits and regenerates, in every tab, also past a turn that waits', async () => {
  const page = openChat('queue');
  const other = page.otherTab();
  page.send('One');
  (await call(0)).end('First');
  await expectInTheEnd([page], 'One', 'First');
  void page.chat.regenerate();
  (await call(1)).end('Again');
  await expectInTheEnd([page, other], 'One', 'Again');
  page.send('Two');
  (await call(2)).end(toolCall('call', 'refund'));
  await eventually(() => other.toolParts()[0]?.state).toBe('approval-requested');
  void page.chat.sendMessage({ text: 'Edited', messageId: page.chat.messages[0]!.id });
  const edited = await call(3);
  expect(JSON.stringify(edited.prompt)).not.toMatch(/One|Again|Two/);
  edited.end('New');
  await expectInTheEnd([page, other], 'Edited', 'New');
});

it('shows a failure, then its retry, and at last that the conversation is deleted', async () => {
  const page = openChat();
  page.send('Hi');
  (await call(0)).fail(refusal(401));
  await eventually(() => page.chat.error?.message).toBe('The model is not available to this app.');
  await page.client.retryTask(page.chat.lastMessage!.id);
  (await call(1)).end('At last');
  await expectInTheEnd([page, page.otherTab()], 'Hi', 'At last');
  await page.client.deleteConversation(page.chat.id);
  await eventually(page.texts).toEqual([]);
});

it('keeps a refused follow-up for sending again, and the running answer with it', async () => {
  const onError = vi.fn();
  const page = openChat('reject', { onError });
  page.send('One');
  const first = await call(0);
  first.say('Half');
  await eventually(page.texts).toEqual(['One', 'Half']);
  await page.chat.sendMessage({ text: 'Two' });
  expect(page.chat.error).toMatchObject({ status: 409 });
  first.end(' done');
  await eventually(() => [page.chat.status, ...page.texts()]).toEqual(['ready', 'One', 'Half done', 'Two']);
  void page.chat.regenerate();
  (await call(1)).end('Second');
  await expectInTheEnd([page], 'One', 'Half done', 'Two', 'Second');
  expect(onError).toHaveBeenCalledTimes(1);
});

it('loads earlier messages on request, and keeps them', async () => {
  const first = openChat();
  for (const [index, text] of ['One', 'Two'].entries()) {
    const sent = first.chat.sendMessage({ text });
    (await call(index)).end('Yes');
    await sent;
  }
  const client = clientAt(stack.url);
  const list = client.listMessages.bind(client);
  vi.spyOn(client, 'listMessages').mockImplementation((id, query) => list(id, { ...query, limit: 1 }));
  const { chat, transport, texts } = openChat('steer', { id: first.chat.id }, { client });
  await eventually(() => transport.history(chat.id)).toEqual({ isLoaded: true, hasEarlier: true });
  expect(texts()).toEqual(['Two', 'Yes']);
  await transport.loadEarlier(chat.id);
  expect([transport.history(chat.id).hasEarlier, ...texts()]).toEqual([false, 'One', 'Yes', 'Two', 'Yes']);
});

it('approves in a chat that is not bound and was given its messages', async () => {
  const first = openChat();
  first.send('Refund');
  (await call(0)).end('Sure. ', toolCall('call', 'refund'));
  await eventually(() => first.toolParts()[0]?.state).toBe('approval-requested');
  const page = openChat(
    'steer',
    { id: first.chat.id, messages: (await first.stored()) as UIMessage[] },
    { bind: false },
  );
  await page.answer(true);
  void page.chat.sendMessage();
  (await call(1)).end('Done');
  await expectInTheEnd([page], 'Refund', 'Sure. Done');
});

it('says why the history cannot be read, and what is wrong with its options', async () => {
  const client = clientAt(stack.url, { token: 'expired' });
  const { chat } = openChat('steer', {}, { client });
  await eventually(() => chat.error).toMatchObject({ status: 401 });
  expect(() => new TaskreelChatTransport({ client } as never)).toThrow('either an agent or a taskType');
});

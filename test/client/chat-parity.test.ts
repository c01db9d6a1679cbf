import { randomUUID } from 'node:crypto';
import { Chat } from '@ai-sdk/react';
import {
  convertToModelMessages,
  DefaultChatTransport,
  dynamicTool,
  lastAssistantMessageIsCompleteWithApprovalResponses,
  lastAssistantMessageIsCompleteWithToolCalls,
  stepCountIs,
  streamText,
  tool,
  type ChatTransport,
  type LanguageModel,
  type UIMessage,
} from 'ai';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { defineAgent } from '../../libs/agent/index.js';
import { pipeToStep, TaskreelChatTransport, type ChatTaskInput } from '../../libs/client/ai.js';
import { assistantMessageOf } from '../../libs/client/ai/message.js';
import { defineTask } from '../../libs/durable/index.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { asJson, finish, said, scriptedModel, toolCall } from './chat-model.js';
import { clientAt, eventually } from './viewer.js';

const inputSchema = z.object({ id: z.string() });
const tools = {
  find: tool({ title: 'Find an order', inputSchema, execute: async ({ id }) => ({ id, total: 12 }) }),
  large: tool({ inputSchema, execute: async () => '€'.repeat(400_000) }),
  silent: tool({ inputSchema, execute: async () => undefined }),
  dynamic: dynamicTool({ inputSchema, execute: async () => 'Dynamic' }),
  broken: tool({ inputSchema, execute: (): Promise<string> => Promise.reject(new Error('The secret is 42')) }),
  slow: tool({
    inputSchema,
    async *execute() {
      yield 'Half';
      yield 'Whole';
    },
  }),
  refund: tool({ inputSchema, needsApproval: true, execute: async () => 'Refunded' }),
  locate: tool({ inputSchema }),
};
const ui = {
  sendSources: true,
  messageMetadata: ({ part }: any) =>
    ({ start: { model: { name: 'mock' } }, finish: { model: { reason: part.finishReason } } })[part.type as string],
};

/** Tools' errors are masked by default, as version 6 does and version 7 does not. */
const maskedByDefault = { ...ui, onError: () => 'An error occurred.' };
const masking = {
  ...ui,
  onError: (error: unknown) => (String(error).includes('secret') ? 'It broke.' : 'It does not fit.'),
};

const providerMetadata = { mock: { signature: 'abc' } };
const calling = (...names: string[]) => [
  ...said('One moment. '),
  ...names.map((name, index) => toolCall(`call-${index}`, name, { id: 'A1' })),
  finish('tool-calls'),
];
const done = [...said('All done.'), finish()];

const SCRIPTS: Record<string, object[][]> = {
  'text that is cut short': [[...said('One two three'), finish('length')]],
  'reasoning, sources, a file and metadata': [
    [
      { type: 'reasoning-start', id: 'r' },
      { type: 'reasoning-delta', id: 'r', delta: 'Hm. ' },
      { type: 'reasoning-end', id: 'r', providerMetadata },
      { type: 'text-start', id: 'a' },
      { type: 'text-start', id: 'b', providerMetadata },
      { type: 'text-delta', id: 'a', delta: 'First ' },
      { type: 'text-delta', id: 'b', delta: 'Second' },
      { type: 'text-delta', id: 'a', delta: 'block', providerMetadata },
      { type: 'text-end', id: 'a' },
      { type: 'text-end', id: 'b' },
      { type: 'source', sourceType: 'url', id: 's', url: 'https://example.com', title: 'Example' },
      { type: 'source', sourceType: 'document', id: 'd', mediaType: 'text/plain', title: 'Terms' },
      { type: 'file', mediaType: 'text/plain', data: 'aGk=' },
      finish(),
    ],
  ],
  'a streamed call': [
    [
      { type: 'tool-input-start', id: 'call', toolName: 'find' },
      { type: 'tool-input-delta', id: 'call', delta: '{"id":' },
      { type: 'tool-input-delta', id: 'call', delta: '"A1"}' },
      { type: 'tool-input-end', id: 'call' },
      { ...toolCall('call', 'find', { id: 'A1' }), providerMetadata },
      finish('tool-calls'),
    ],
    done,
  ],
  'parallel tools of every kind': [calling('find', 'large', 'silent', 'dynamic', 'broken', 'slow'), done],
  "a provider's own tool": [
    [
      { ...toolCall('call', 'search'), providerExecuted: true, dynamic: true },
      { type: 'tool-result', toolCallId: 'call', toolName: 'search', result: { hits: 1 }, dynamic: true },
      ...done,
    ],
  ],
  'calls that do not fit': [
    [toolCall('one', 'missing'), toolCall('two', 'find', { id: 7 }), finish('tool-calls')],
    done,
  ],
  'an approval': [calling('find', 'refund'), done],
  'an approval and a rejection': [calling('refund', 'refund'), done],
  "the page's tool": [calling('locate'), done],
};

let model: LanguageModel;
const answer = async (messages: UIMessage[]) =>
  streamText({ model, tools, messages: await convertToModelMessages(messages), stopWhen: stepCountIs(5) });

const agent = defineAgent({ type: 'agent', model: () => model, tools, ui: masking });
const plain = defineTask({
  type: 'plain',
  run: (input: ChatTaskInput, ctx) => ctx.step(async (step) => pipeToStep(step, await answer(input.messages), ui)),
});

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [agent, plain] });
});
afterAll(() => stack.stop());

/** Leaves out what must differ: the ids that a server makes up, and the part that names the task. */
function comparable({ role, metadata, parts }: UIMessage) {
  const shown = asJson(parts).filter(({ type }) => type !== 'data-task');
  for (const part of shown as any[]) {
    if (part.approval) part.approval.id = 'approval';
    // Versions 6 and 7 keep a call's unfit arguments in different fields. A stored message has both.
    if (part.state === 'output-error') [part.input, part.rawInput] = [part.input ?? part.rawInput, null];
  }
  return { role, metadata, parts: shown };
}

/** Plays a user of the AI SDK's guide, and records all that the page is given. */
async function play(
  script: object[][],
  transport: ChatTransport<UIMessage>,
  bind?: (chat: Chat<UIMessage>) => () => void,
) {
  model = scriptedModel(...script);
  const received: unknown[] = [];
  const chat: Chat<UIMessage> = new Chat({
    id: randomUUID(),
    transport,
    sendAutomaticallyWhen: (state) =>
      lastAssistantMessageIsCompleteWithApprovalResponses(state) ||
      (script.length > 1 && lastAssistantMessageIsCompleteWithToolCalls(state)),
    onToolCall({ toolCall }) {
      received.push(asJson(toolCall));
      if (toolCall.toolName === 'locate')
        void chat.addToolOutput({ tool: 'locate', toolCallId: toolCall.toolCallId, output: 'Paris' });
    },
    onData: (part) => part.type !== 'data-task' && received.push(part),
    onError: (error) => received.push(error),
    onFinish: ({ message, messages, ...rest }) =>
      received.push({ ...rest, message: comparable(message), count: messages.length, status: chat.status }),
  });
  if (bind) onTestFinished(bind(chat));

  await chat.sendMessage({ text: 'Hi' });
  const asking = chat.lastMessage!.parts.filter((part: any) => part.state === 'approval-requested');
  for (const [index, { approval }] of (asking as any[]).entries()) {
    await chat.addToolApprovalResponse({
      id: approval.id,
      approved: index === 0,
      reason: index === 0 ? undefined : 'Once is enough',
    });
  }
  if (asking.length > 0) await eventually(() => received.filter((entry: any) => 'isAbort' in entry)).toHaveLength(2);
  return { chat, page: { received, status: chat.status, messages: chat.messages.map(comparable) } };
}

const own = (options: object) =>
  new DefaultChatTransport({
    fetch: async (_, init) =>
      (await answer(JSON.parse(init!.body as string).messages)).toUIMessageStreamResponse(options),
  });

describe.each([
  ['an agent', { agent: 'agent' }, true],
  ['an agent with no bind', { agent: 'agent' }, false],
  ['a plain step', { taskType: 'plain' }, true],
])("%s gives a page what the AI SDK's own transport does", (_, target, isBound) => {
  it.each(Object.entries(SCRIPTS))('for %s', async (_, script) => {
    const expected = await play(script, own('agent' in target ? masking : maskedByDefault));
    expect(expected.page.status).toBe('ready');
    const transport = new TaskreelChatTransport({ client: clientAt(stack.url), ...target });
    const { chat, page } = await play(script, transport, isBound ? (chat) => transport.bind(chat) : undefined);
    expect(page).toEqual(expected.page);
    if (!('agent' in target)) return;
    const { id } = chat.lastMessage!;
    expect(comparable(assistantMessageOf(id, await stack.events(id)))).toEqual(expected.page.messages[1]);
  });
});

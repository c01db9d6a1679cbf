import { APICallError, simulateReadableStream, tool } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { defineAgent, durableTool } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { callsThenReports, mockModel, resultsOf, textOf } from './mock-model.js';

beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => undefined));

const inputSchema = z.object({ id: z.string() });
const refund = tool({ inputSchema, needsApproval: true, execute: async ({ id }) => `refunded ${id}` });
const find = tool({ inputSchema, execute: async () => 'found' });
const approve = { actionType: 'approve' };

/** Changing `options` afterwards is a deploy, since the handler starts again after every checkpoint. */
function chat(options: any) {
  const handlerFunction = defineAgent(Object.assign(options, { type: 'agent' }));
  const runner = new LocalDurableTestRunner({ handlerFunction, skipTime: true, replayAfterEveryCheckpoint: true });
  const say = (message: unknown) => runner.run({ payload: { message }, conversationId: 'chat' });
  return { runner, say };
}

/** Streams these chunks, one list for each call, and then nothing. */
function replying(...replies: any[][]) {
  return new MockLanguageModelV3({
    async doStream() {
      const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
      const chunks = [...(replies.shift() ?? []), { type: 'finish', finishReason: { unified: 'stop' }, usage }];
      return { stream: simulateReadableStream({ chunks, initialDelayInMs: null, chunkDelayInMs: null }) };
    },
  });
}
const block = (kind: string, delta: string, providerMetadata?: object) => [
  { type: `${kind}-start`, id: '0' },
  { type: `${kind}-delta`, id: '0', delta },
  { type: `${kind}-end`, id: '0', providerMetadata },
];

describe('a deploy while an approval is open', () => {
  const findsThenRefunds = () =>
    mockModel((prompt) => {
      if (prompt.length > 3) return { text: JSON.stringify(resultsOf(prompt)) };
      return { calls: [[prompt.length === 1 ? 'find' : 'refund', { id: 'a', message: 'Refund a.' }]] };
    });
  async function across(options: any, deploy: () => unknown) {
    const { runner, say } = chat(options);
    const turn = say('Hi');
    await runner.getOperation('approval').waitForData();
    deploy();
    const [execution] = await Promise.all([turn, runner.getOperation('approval').sendAction(approve)]);
    return execution.getResult().text;
  }

  it.each(['compact', 'onStepFinish'])('may add or remove %s', async (name) => {
    const added: any = { model: findsThenRefunds(), tools: { find, refund } };
    const removed = { ...added, [name]: () => undefined };
    expect(await across(added, () => (added[name] = () => undefined))).toContain('refunded a');
    expect(await across(removed, () => (removed[name] = undefined))).toContain('refunded a');
  });

  it('may remove the tool, which then does not run', async () => {
    const tools: any = { find, refund };
    expect(await across({ model: findsThenRefunds(), tools }, () => delete tools.refund)).toContain('no longer exists');
  });

  it('may take a sub-agent from the tools, which still ends its work', async () => {
    const model = callsThenReports(['refund', { id: 'a' }]);
    const tools: any = { find, refund: defineAgent({ type: 'billing', model, tools: { refund } }) };
    expect(await across({ model: findsThenRefunds(), tools }, () => delete tools.refund)).toContain('refunded a');
  });
});

describe('a conversation goes on', () => {
  /** Refuses a long prompt, a file, and half of a character. */
  const fussy = () =>
    mockModel((prompt) => {
      const json = JSON.stringify(prompt);
      if (json.length > 10_000 || /image\/tiff|\\ud83d/.test(json)) {
        const message = json.length > 10_000 ? 'prompt is too long' : 'Bad request';
        throw new APICallError({ message, url: '', requestBodyValues: {}, statusCode: 400 });
      }
      return textOf(prompt.at(-1)!) === 'Read' ? { calls: [['read', { id: 'a' }]] } : { text: 'Yes.' };
    });

  it.each([
    ['a result that is too long', 'Read', { page: 'word '.repeat(9000) }, 'word word'],
    ['a result that ends in half a character', 'Read', 'cut 😀'.slice(0, -1), 'cut '],
    ['a message that is too long', 'word '.repeat(9000), '', 'word word'],
  ])('after %s', async (_, message, output, kept) => {
    const model = fussy();
    const { say } = chat({ model, tools: { read: tool({ inputSchema, execute: async () => output }) } });
    expect((await say(message)).getStatus()).toBe('FAILED');
    expect((await say('Still there?')).getResult().text).toBe('Yes.');
    expect(JSON.stringify(model.prompts.at(-1))).toContain(kept);
  });

  it('after a refused file that came one message earlier, and keeps whole what was answered before', async () => {
    const model = fussy();
    const { say } = chat({ model });
    const long = 'word '.repeat(1000);
    await say(long);
    const file = { type: 'file', mediaType: 'image/tiff', url: 'data:image/tiff;base64,AA==' };
    const turns = await Promise.all([say({ role: 'user', parts: [file] }), say('What is this?')]);
    expect(turns.map((turn) => turn.getStatus())).toEqual(['SUCCEEDED', 'FAILED']);
    expect((await say('Still there?')).getResult().text).toBe('Yes.');
    expect(textOf(model.prompts.at(-1)![0]!)).toBe(long);
  });

  it("after a message that can never fit in the agent's throttle", async () => {
    const { say } = chat({ model: fussy(), throttle: { name: 'model', limit: 5000, per: { minutes: 1 } } });
    expect((await say('word '.repeat(9000))).getError().errorMessage).toContain('can never fit');
    expect((await say('Still there?')).getResult().text).toBe('Yes.');
  });

  it('after an edit that hides an approved tool with a long result', async () => {
    const read = tool({ inputSchema, needsApproval: true, execute: async () => 'word '.repeat(9000) });
    const { runner, say } = chat({ model: fussy(), tools: { read } });
    await Promise.all([say('Read'), runner.getOperation('approval').sendAction(approve)]);
    const payload = { message: 'Never mind.', replaces: runner.getMessages('chat')[0]!.id };
    expect((await runner.run({ payload, conversationId: 'chat' })).getStatus()).toBe('SUCCEEDED');
  });

  it("without replies that say nothing or a provider's unanswered call, and with the reasoning of the others", async () => {
    const search = { type: 'tool-call', toolName: 'search', input: '{}', providerExecuted: true, dynamic: true };
    const signed = { acme: { signature: 's' } };
    const model = replying([], block('reasoning', 'Hm.'), block('text', '\n'), [
      ...block('reasoning', 'I will search.', signed),
      { ...search, toolCallId: 'answered' },
      { type: 'tool-result', toolCallId: 'answered', toolName: 'search', result: 'found' },
      { ...search, toolCallId: 'open' },
    ]);
    const { say } = chat({ model });
    for (let turn = 0; turn < 5; turn++) await say('Hi');
    expect(model.doStreamCalls.at(-1)!.prompt.filter(({ role }) => role !== 'user')).toMatchObject([
      {
        content: [
          { type: 'reasoning', providerOptions: signed },
          { type: 'tool-call', toolCallId: 'answered' },
          { type: 'tool-result', toolCallId: 'answered' },
        ],
      },
    ]);
  });
});

it('tells apart two calls that the model gave one id', async () => {
  const start = { type: 'tool-input-start', id: 'x', toolName: 'refund' };
  const call = (id: string) => ({ type: 'tool-call', toolCallId: 'x', toolName: 'refund', input: `{"id":"${id}"}` });
  const model = replying([start, start, call('a'), call('b')]);
  const { runner, say } = chat({ model, tools: { refund } });
  await Promise.all([
    say('Hi'),
    runner.getOperation('approval', 0).sendAction(approve),
    runner.getOperation('approval', 1).sendAction({ actionType: 'reject' }),
  ]);
  expect(runner.getMessages('chat')[1]!.parts.filter((part) => 'toolCallId' in part)).toMatchObject([
    { input: { id: 'a' }, output: 'refunded a' },
    { input: { id: 'b' }, state: 'output-denied' },
  ]);
  const ids = [{ toolCallId: 'x' }, { toolCallId: 'x_2' }];
  expect(model.doStreamCalls[1]!.prompt.slice(1)).toMatchObject([{ content: ids }, { content: ids }]);
});

describe('options by tool', () => {
  it('fail the turn at once if `approvals` misspells a tool that a function gives', async () => {
    const model = callsThenReports(['find', { id: 'a' }]);
    const tools = vi.fn(() => ({ find }));
    const execution = await chat({ model, tools, approvals: { fnid: {} } }).say('Hi');
    expect(execution.getError().errorMessage).toContain('approvals names "fnid", which is not one of its tools (find)');
    expect(tools).toHaveBeenCalledOnce();
    expect(model.prompts).toEqual([]);
  });

  it('may name a tool that is left out of this task', async () => {
    const model = callsThenReports(['refund', { id: 'a' }]);
    const { say } = chat({ model, tools: () => ({ find, refund: undefined }), approvals: { refund: {} } });
    expect((await say('Hi')).getResult().text).toContain('error-text');
    expect(model.doStreamCalls[0]!.tools).toMatchObject([{ name: 'find' }]);
  });

  it("ask for approval whatever the tool's author chose", async () => {
    const tools = { find: { ...find, needsApproval: false } };
    const { runner, say } = chat({ model: callsThenReports(['find', { id: 'a' }]), tools, approvals: { find: {} } });
    const [execution] = await Promise.all([
      say('Hi'),
      runner.getOperation('approval').sendAction({ actionType: 'reject' }),
    ]);
    expect(execution.getResult().text).toContain('execution-denied');
  });

  it('refuse a timeout that would have no effect', () => {
    const model = replying();
    const define = (slow: unknown) => () =>
      chat({ model, tools: { slow }, toolSettings: { slow: { timeout: { seconds: 1 } } } });
    expect(define(defineAgent({ type: 'slow', model }))).toThrow('Give that its own timeout');
    expect(define(durableTool({ inputSchema, execute: async () => 1 }))).toThrow('Set them on its steps');
  });
});

it('keeps the test runner on the running turn when another is refused', async () => {
  const model = callsThenReports(['refund', { id: 'a' }]);
  const { runner, say } = chat({ model, tools: { refund }, followUp: 'reject' });
  const turn = say('Hi');
  await expect(say('Hurry')).rejects.toThrow('still answering');
  await runner.getOperation('approval').sendAction(approve);
  expect((await turn).getResult().text).toContain('refunded a');
});

it("passes up the questions of two sub-agents' sub-agents, and goes on when one of those times out", async () => {
  const refunding = (type: string, more: object) =>
    defineAgent({ type, model: callsThenReports(['refund', { id: type }]), tools: { refund }, ...more });
  const above = (inner: ReturnType<typeof refunding>) =>
    defineAgent({
      type: `${inner.type}-desk`,
      model: callsThenReports(['inner', { message: 'Go.' }]),
      tools: { inner },
    });
  const tools = {
    a: above(refunding('a', { approvals: { refund: { answeredBy: 'operator' } } })),
    b: above(refunding('b', { timeout: { minutes: 1 } })),
  };
  const model = callsThenReports(['a', { message: 'Go.' }], ['b', { message: 'Go.' }]);
  const { runner, say } = chat({ model, tools });
  const turn = say('Hi');
  await runner.getOperation('approval', 1).waitForData();
  const questions = () =>
    runner.getMessages('chat')[1]!.parts.flatMap((part: any) => (part.type === 'data-question' ? part.data : []));
  const first = questions().findIndex(({ uiHints }) => uiHints?.answeredBy === 'operator');
  await runner.getOperation('approval', first).sendAction(approve);
  runner.advanceTime({ minutes: 2 });
  expect((await turn).getResult().text).toMatch(/refunded a.*timeout/);
  expect(questions()[1 - first].state).toBe('closed');
});

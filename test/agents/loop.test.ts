import { dynamicTool, hasToolCall, jsonSchema, Output, tool } from 'ai';
import { createRetryStrategy, defineTask, TaskError } from 'taskreel';
import { defineAgent, durableTool, runAgent, stepOf } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { gate } from '../support/memory-run.js';
import { callsThenReports, mockModel, resultsOf, textOf } from './mock-model.js';

const inputSchema = z.object({ id: z.string() });
const hi = { payload: { message: 'Hi' }, conversationId: 'chat' };

beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => undefined));

/** Starts the handler again after every checkpoint, so each test also shows that nothing finished runs twice. */
function runnerOf(handlerFunction: any) {
  return new LocalDurableTestRunner({ handlerFunction, skipTime: true, replayAfterEveryCheckpoint: true });
}

async function run(options: any, meanwhile?: (runner: LocalDurableTestRunner) => Promise<unknown>) {
  const runner = runnerOf(defineAgent({ type: 'agent', ...options }));
  const [execution] = await Promise.all([runner.run(hi), meanwhile?.(runner)]);
  const parts: any[] = runner.getMessages('chat')[1]!.parts;
  const tools = parts.filter((part) => 'toolCallId' in part);
  return { runner, execution, parts, tools, result: execution.getStatus() === 'SUCCEEDED' && execution.getResult() };
}

const answer =
  (actionType: string, payload?: any, name = 'approval') =>
  (runner: LocalDurableTestRunner) =>
    runner.getOperation(name).sendAction({ actionType, payload });

describe('the loop', () => {
  it('streams text as ordinary output, and gives the last text with the tokens of every call', async () => {
    const model = mockModel((prompt) =>
      resultsOf(prompt).length ? { text: 'It has left.' } : { text: 'Looking. ', calls: [['find', { id: 'a' }]] },
    );
    const find = vi.fn(async () => ({ state: 'shipped' }));
    const { runner, result } = await run({
      model,
      instructions: 'Help.',
      tools: { find: tool({ inputSchema, execute: find }) },
    });
    expect(result).toEqual({
      text: 'It has left.',
      finishReason: 'stop',
      usage: { inputTokens: 20, outputTokens: 10 },
    });
    expect(
      runner
        .getEvents()
        .map(({ payload }: any) => payload.text ?? '')
        .join(''),
    ).toBe('Looking. It has left.');
    expect(find).toHaveBeenCalledOnce();
    expect(model.prompts.map((prompt) => prompt.map(({ role }) => role))).toEqual([
      ['system', 'user'],
      ['system', 'user', 'assistant', 'tool'],
    ]);
  });

  it("runs tools side by side, and gives their results in the model's order", async () => {
    const second = gate();
    const tools = {
      slow: tool({ inputSchema, execute: () => second.opened.then(() => 'slow') }),
      quick: dynamicTool({
        inputSchema: jsonSchema({ type: 'object' }),
        execute: async () => (second.open(), 'quick'),
      }),
    };
    const { result, tools: parts } = await run({
      model: callsThenReports(['slow', { id: 'a' }], ['quick', {}]),
      tools,
    });
    expect(JSON.parse(result.text).map(({ value }: any) => value)).toEqual(['slow', 'quick']);
    expect(parts.map(({ type, output }) => [type, output])).toEqual([
      ['tool-slow', 'slow'],
      ['dynamic-tool', 'quick'],
    ]);
  });

  it("tells the model of a tool's error, of an unknown tool and of bad arguments, and keeps the first from the page", async () => {
    const execute = vi.fn(async ({ id }) => {
      throw id === 'plain' ? new TaskError('No such order.') : new Error('The table is locked.');
    });
    const calls: any = [
      ['find', { id: 'a' }],
      ['constructor', {}],
      ['find', { id: 7 }],
      ['find', { id: 'plain' }],
    ];
    const { result, tools } = await run({
      model: callsThenReports(...calls),
      tools: { find: tool({ inputSchema, execute }) },
    });
    expect(JSON.parse(result.text)).toEqual(
      [/table is locked/, /constructor/, /Invalid input/, /No such order/].map((value) => ({
        type: 'error-text',
        value: expect.stringMatching(value),
      })),
    );
    expect(execute).toHaveBeenCalledTimes(2);
    expect(tools.map(({ state }) => state)).toEqual(Array(4).fill('output-error'));
    // What the page is told of the model's own mistakes is the AI SDK's choice, and differs between its versions.
    expect([tools[0].errorText, tools[3].errorText]).toEqual(['An error occurred.', 'No such order.']);
  });

  it('retries a tool that asks for it, with one idempotency key', async () => {
    const keys: string[] = [];
    const execute = async (_input: unknown, options: any) => {
      if (keys.push(stepOf(options).idempotencyKey) < 3) throw new Error('busy');
      return 'found';
    };
    const toolSettings = { find: { retryStrategy: createRetryStrategy() } };
    const { result } = await run({
      model: callsThenReports(['find', { id: 'a' }]),
      tools: { find: tool({ inputSchema, execute }) },
      toolSettings,
    });
    expect(result.text).toContain('found');
    expect(keys).toEqual(Array(3).fill(keys[0]));
  });

  it('gives a tool the value that its schema made, after a replay too', async () => {
    const execute = vi.fn(async () => 'booked');
    const book = tool({
      inputSchema: z.object({ at: z.iso.date().transform((at) => new Date(at)) }),
      needsApproval: true,
      execute,
    });
    await run({ model: callsThenReports(['book', { at: '2030-01-31' }]), tools: { book } }, answer('approve'));
    expect(execute.mock.calls).toEqual([[{ at: new Date('2030-01-31') }, expect.anything()]]);
  });

  it("shows a tool's progress, and sends the model what toModelOutput makes of its last value", async () => {
    const count = tool({
      inputSchema,
      async *execute() {
        yield* [1, 2];
      },
      toModelOutput: ({ output }) => ({ type: 'text', value: `n=${output}` }),
    });
    const { runner, result } = await run({ model: callsThenReports(['count', { id: 'a' }]), tools: { count } });
    const chunks = runner.getEvents().flatMap(({ payload }: any) => payload.data?.uiChunk ?? []);
    const outputs = chunks.filter(({ type }) => type === 'tool-output-available');
    expect(outputs.map(({ output, preliminary }) => [output, preliminary])).toEqual([
      [1, true],
      [2, true],
      [2, undefined],
    ]);
    expect(JSON.parse(result.text)).toEqual([{ type: 'text', value: 'n=2' }]);
  });

  it('goes on after a result of 400 kB, and says that a tool ran if its result cannot be kept', async () => {
    const big = 'x'.repeat(400_000);
    const tools = { get: tool({ inputSchema, execute: async ({ id }) => (id === 'big' ? big : 1n) }) };
    const model = mockModel((prompt) =>
      resultsOf(prompt).length
        ? { text: 'Done' }
        : {
            calls: [
              ['get', { id: 'big' }],
              ['get', { id: 'odd' }],
            ],
          },
    );
    expect((await run({ model, tools })).tools[0].output).toBe(big);
    expect(resultsOf(model.prompts[1]!).map(({ value }) => value)).toEqual([
      big,
      expect.stringMatching(/^The tool ran, but/),
    ]);
  });

  it('asks again for structured output that does not fit, and counts the tokens of both attempts', async () => {
    const texts = ['{"score":"high"}', '{"score":9}'];
    const model = mockModel(() => ({ text: texts.shift() }));
    const { result, parts } = await run({ model, output: Output.object({ schema: z.object({ score: z.number() }) }) });
    expect(result).toMatchObject({ output: { score: 9 }, usage: { inputTokens: 20, outputTokens: 10 } });
    expect(parts.filter(({ type }) => type === 'text')).toMatchObject([{ text: '{"score":9}' }]);
  });

  it.each([
    ['20 rounds by default', {}, 20, 'tool-calls'],
    ['stopWhen', { stopWhen: hasToolCall('find') }, 1, 'tool-calls'],
    ['the budget', { budget: { tokens: 40 } }, 3, 'budget'],
  ])('stops at %s, with every call answered', async (_name, options, calls, finishReason) => {
    const model = mockModel(() => ({ calls: [['find', { id: 'a' }]] }));
    const { result, tools } = await run({
      model,
      tools: { find: tool({ inputSchema, execute: async () => 1 }) },
      ...options,
    });
    expect([model.prompts.length, result.finishReason]).toEqual([calls, finishReason]);
    expect(tools.map(({ state }) => state)).toEqual(Array(calls).fill('output-available'));
  });

  it('runs no tool of an answer that was cut short', async () => {
    const execute = vi.fn();
    const model = mockModel(() => ({ calls: [['find', { id: 'a' }]], finishReason: 'length' }));
    expect((await run({ model, tools: { find: tool({ inputSchema, execute }) } })).result.finishReason).toBe('length');
    expect(execute).not.toHaveBeenCalled();
  });

  it('calls prepareStep, needsApproval and the callbacks once each, whatever is replayed', async () => {
    const model = callsThenReports(['find', { id: 'a' }]);
    const prepareStep = vi.fn(({ stepNumber, steps }) => ({
      system: `${stepNumber} ${steps.at(-1)?.toolResults[0].output}`,
    }));
    const needsApproval = vi.fn().mockResolvedValueOnce(true).mockResolvedValue(false);
    const [onStepFinish, onFinish] = [vi.fn(), vi.fn()];
    const tools = { find: tool({ inputSchema, needsApproval, execute: async () => 'found' }) };
    await run({ model, tools, prepareStep, onStepFinish, onFinish }, answer('approve'));
    expect(model.prompts.map(([system]) => system!.content)).toEqual(['0 undefined', '1 found']);
    expect([prepareStep, needsApproval, onStepFinish].map(({ mock }) => mock.calls.length)).toEqual([2, 1, 2]);
    expect(onFinish.mock.calls).toMatchObject([[{ steps: { length: 2 }, totalUsage: { inputTokens: 20 } }]]);
  });

  it('takes the model, instructions and tools from functions of the task', async () => {
    const model = callsThenReports(['whoami', { id: 'a' }]);
    const { result } = await run({
      model: async () => model,
      instructions: (task: any) => `Serve ${task.ownerId}.`,
      tools: async (task: any) => ({ whoami: tool({ inputSchema, execute: async () => task.conversationId }) }),
    });
    expect([model.prompts[0]![0]!.content, JSON.parse(result.text)[0].value]).toEqual(['Serve local.', 'chat']);
  });

  it('runs as one operation of another task', async () => {
    const tools = { find: tool({ inputSchema, execute: async () => 'found' }) };
    const model = callsThenReports(['find', { id: 'a' }]);
    const task = defineTask({
      type: 'report',
      async run(_input, ctx) {
        const { text } = await runAgent(ctx, { model, tools, prompt: 'Find a.' });
        await ctx.wait({ days: 1 });
        return text;
      },
    });
    expect((await runnerOf(task).run()).getResult()).toContain('found');
    expect(model.prompts).toHaveLength(2);
  });

  it.each([
    [{ approvals: { refnud: {} } }, /approvals names "refnud", which is not one of its tools \(refund\)/],
    [{ approvals: { refund: { answeredBy: 'admin' } } }, /answeredBy is 'admin', but must be one of owner, operator/],
    [{ system: 'Help.' }, /has no option "system"/],
    [{ model: undefined }, /model is undefined/],
    [{ followUp: 'wait' }, /must be one of steer, interrupt, queue, reject/],
    [{ budget: {} }, /budget.tokens/],
    [
      { tools: { task: defineTask({ type: 'task', run: async () => 1 }) } },
      /tools.task is 'a task', but must be a tool or an agent/,
    ],
  ])('refuses the options %j when the agent is defined', (options, cause) => {
    const tools = { refund: tool({ inputSchema, execute: async () => 1 }) };
    expect(() => defineAgent({ type: 'agent', model: callsThenReports(), tools, ...(options as any) })).toThrow(cause);
  });
});

describe('questions', () => {
  function refunds(options: object = {}) {
    const execute = vi.fn(async () => 'refunded');
    const tools = { refund: tool({ inputSchema, execute }) };
    return {
      execute,
      options: { model: callsThenReports(['refund', { id: 'a' }]), tools, approvals: { refund: options } },
    };
  }

  it('runs a tool once it is approved, even if only `approvals` names it', async () => {
    const { execute, options } = refunds();
    const { runner, tools } = await run(options, async (runner) => {
      await runner.getOperation('approval').waitForData('STARTED' as any);
      expect(execute).not.toHaveBeenCalled();
      await answer('approve')(runner);
    });
    expect(runner.getEvents().find(({ type }) => type === 'TASK_SUSPENDED')!.payload).toMatchObject({
      reasonCode: 'approval_required',
      allowedActions: ['approve', 'reject'],
      interaction: { toolCallId: 'call-1-0', toolName: 'refund', input: { id: 'a' } },
    });
    expect(execute).toHaveBeenCalledOnce();
    expect(tools).toMatchObject([{ state: 'output-available', approval: { approved: true } }]);
  });

  it('tells the model of a rejection and its reason', async () => {
    const { execute, options } = refunds();
    const { result } = await run(options, answer('reject', { reason: 'Too old' }));
    expect(JSON.parse(result.text)).toEqual([{ type: 'execution-denied', reason: 'Too old' }]);
    expect(execute).not.toHaveBeenCalled();
  });

  it('declines a call that no one answers in time', async () => {
    const { execute, options } = refunds({ timeout: { hours: 1 } });
    const { result } = await run(options, async (runner) => {
      await runner.getOperation('approval').waitForData('STARTED' as any);
      runner.advanceTime({ hours: 2 });
    });
    expect(result.text).toContain('No one answered in time');
    expect(execute).not.toHaveBeenCalled();
  });

  it('asks the page to run a tool that has no execute', async () => {
    const options = { model: callsThenReports(['locate', { id: 'a' }]), tools: { locate: tool({ inputSchema }) } };
    const { result, tools } = await run(options, answer('output', { output: { city: 'Kraków' } }, 'browser'));
    expect(JSON.parse(result.text)).toEqual([{ type: 'json', value: { city: 'Kraków' } }]);
    expect(tools).toMatchObject([{ state: 'output-available', output: { city: 'Kraków' } }]);
  });

  it('lets a durable tool wait, ask and report, and repeats no step of an approved one unasked', async () => {
    const charge = vi.fn().mockRejectedValue(new Error('The bank hung up.'));
    const book = durableTool({
      inputSchema,
      needsApproval: true,
      async *execute({ id }, { ctx }) {
        yield 'waiting';
        await ctx.wait({ days: 2 });
        const { actionType } = await ctx.suspend('seat', { reasonCode: 'seat', allowedActions: ['aisle'] });
        yield `${id} ${actionType} ${await ctx.step('charge', charge).catch((error) => error.message)}`;
      },
    });
    const { result } = await run(
      { model: callsThenReports(['book', { id: 'a' }]), tools: { book } },
      async (runner) => {
        await answer('approve')(runner);
        await answer('aisle', undefined, 'seat')(runner);
      },
    );
    expect(JSON.parse(result.text)).toEqual([{ type: 'text', value: 'a aisle The bank hung up.' }]);
    expect(charge).toHaveBeenCalledOnce();
  });

  it("asks a sub-agent's question through its parent, and counts its tokens", async () => {
    const { execute, options } = refunds();
    const billing = defineAgent({ type: 'billing', ...options });
    const { runner, result, tools } = await run(
      { model: callsThenReports(['billing', { message: 'Refund a.' }]), tools: { billing } },
      answer('approve'),
    );
    expect(runner.getEvents().find(({ type }) => type === 'TASK_SUSPENDED')!.payload).toMatchObject({
      interaction: { toolName: 'refund', parentToolCallId: 'call-1-0' },
    });
    expect(execute).toHaveBeenCalledOnce();
    expect(tools[0].output).toEqual({ taskId: expect.any(String), text: expect.stringContaining('refunded') });
    expect(result.usage).toEqual({ inputTokens: 40, outputTokens: 20 });
  });
});

describe('a conversation in the test runner', () => {
  const echo = () => mockModel((prompt) => ({ text: `Re: ${textOf(prompt.at(-1)!)}` }));
  const say = (runner: LocalDurableTestRunner, message: unknown, replaces?: string) =>
    runner.run({ payload: { message, replaces }, conversationId: 'chat' });

  it('summarises older turns once the history is long, and keeps every message for the page', async () => {
    const model = mockModel((prompt) => ({ text: prompt[0]!.role === 'system' ? 'SUMMARY' : 'Noted.' }));
    const runner = runnerOf(defineAgent({ type: 'agent', model, compact: { aboveTokens: 200, keepTurns: 1 } }));
    for (const message of ['one '.repeat(200), 'two', 'three', 'four']) await say(runner, message);
    expect(model.prompts.at(-1)!.map(textOf)).toEqual([
      expect.stringContaining('SUMMARY'),
      'two',
      'Noted.',
      'three',
      'Noted.',
      'four',
    ]);
    expect(model.prompts).toHaveLength(5);
    expect(runner.getMessages('chat')).toHaveLength(8);
  });

  it("takes the history from the app's own compact", async () => {
    const model = echo();
    const runner = runnerOf(defineAgent({ type: 'agent', model, compact: ({ messages }) => messages.slice(-2) }));
    for (const message of ['one', 'two', 'three']) await say(runner, message);
    expect(model.prompts.at(-1)!.map(textOf)).toEqual(['two', 'Re: two', 'three']);
  });

  it('declines an open approval when the next message arrives', async () => {
    const execute = vi.fn();
    const model = mockModel((prompt) =>
      prompt.length === 1 ? { calls: [['refund', { id: 'a' }]] } : { text: 'Fine.' },
    );
    const runner = runnerOf(
      defineAgent({ type: 'agent', model, tools: { refund: tool({ inputSchema, needsApproval: true, execute }) } }),
    );
    const first = say(runner, 'Refund a.');
    await runner.getOperation('approval').waitForData('STARTED' as any);
    await say(runner, 'Never mind.');
    expect((await first).getResult().finishReason).toBe('follow-up');
    expect(model.prompts[1]![2]!.content).toMatchObject([{ output: { type: 'execution-denied' } }]);
    expect(execute).not.toHaveBeenCalled();
  });
});

import { streamText, stepCountIs, tool, type ModelMessage } from 'ai';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { pipeToStep, writeToChat } from '../../libs/client/ai.js';
import { assistantMessageOf } from '../../libs/client/ai/message.js';
import { markModelError } from '../../libs/client/ai/model-error.js';
import { marksOn } from '../../libs/durable/api/step-state.js';
import { defineTask, type StepContext } from '../../libs/durable/index.js';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { finish, puppetModel, refusal, said, scriptedModel, toolCall } from './chat-model.js';
import { RETRY_AT_ONCE } from './puppet.js';
import { eventually } from './viewer.js';

let work: (step: StepContext) => Promise<unknown>;
const task = defineTask({ type: 'chat', run: (_, ctx) => ctx.step('answer', work, RETRY_AT_ONCE) });

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [task], settings: { maxWriteBytes: 2000 } });
});
afterAll(() => stack.stop());

const piping = (settings: object, options?: object) => (step: StepContext) =>
  pipeToStep(
    step,
    streamText({ maxRetries: 0, onError() {}, abortSignal: step.signal, ...settings } as never),
    options,
  );

async function run(given: typeof work) {
  work = given;
  const taskId = await stack.create('chat');
  const events = await stack.events(taskId);
  return { taskId, events, end: events.at(-1)!, message: assistantMessageOf(taskId, events) };
}

async function operationOf(taskId: string) {
  const token = await mintToken('root', { operator: true });
  return (await stack.request(`/tasks/${taskId}/operations`, { token })).body.operations[0];
}

const soon = { 'retry-after-ms': '1' };

it.each([
  ['maxRetries: 0', 0, []],
  ["the AI SDK's own retries", 2, [refusal(503, 'Busy', soon)]],
])('tries a refused key once with %s, and tells only operators why', async (_, maxRetries, before) => {
  const model = scriptedModel(...before, refusal(401, 'Incorrect key sk-secret'));
  const { taskId, events, end } = await run(piping({ model, prompt: 'Hi', maxRetries }));
  expect(end.payload).toMatchObject({
    code: 'MODEL_ACCESS_DENIED',
    message: 'The model is not available to this app.',
  });
  expect(model.doStreamCalls).toHaveLength(before.length + 1);
  expect(JSON.stringify([events, (await stack.request(`/tasks/${taskId}`)).body])).not.toContain('sk-secret');
  expect(JSON.stringify(await operationOf(taskId))).toContain('sk-secret');
});

it.each([
  ['maxRetries: 0', 0, []],
  ["the AI SDK's own retries", 1, [refusal(429, 'Slow down', soon)]],
])('waits out a Retry-After with %s, whatever the retry strategy says', async (_, maxRetries, before) => {
  const model = scriptedModel(...before, refusal(429, 'Slow down', { 'retry-after': '120' }));
  work = piping({ model, prompt: 'Hi', maxRetries });
  const started = Date.now();
  const taskId = await stack.create('chat');
  await eventually(async () => (await operationOf(taskId))?.status).toBe('RETRYING');
  expect(Date.parse((await operationOf(taskId)).dueAt)).toBeGreaterThanOrEqual(started + 120_000);
});

it.each([
  [refusal(400, "This model's maximum context length is 8192"), 'MODEL_INPUT_TOO_LONG', false],
  [refusal(422), 'MODEL_REQUEST_REFUSED', false],
  [refusal(404), 'MODEL_ACCESS_DENIED', false],
  [Object.assign(refusal(429), { data: { error: { code: 'insufficient_quota' } } }), 'MODEL_ACCESS_DENIED', false],
  [Object.assign(new Error('No key'), { name: 'AI_LoadAPIKeyError' }), 'MODEL_ACCESS_DENIED', false],
  [{ type: 'invalid_request_error', message: 'Bad' }, 'MODEL_REQUEST_REFUSED', false],
  [{ type: 'overloaded_error' }, 'MODEL_UNAVAILABLE', true],
  [refusal(200, 'The stream was cut'), 'MODEL_UNAVAILABLE', true],
  [refusal(408), 'MODEL_UNAVAILABLE', true],
  [refusal(429), 'MODEL_RATE_LIMITED', true],
  ['A text', 'MODEL_UNAVAILABLE', true],
  [undefined, 'MODEL_UNAVAILABLE', true],
])('sorts the error %#', (error, code, retryable) => {
  expect(marksOn(markModelError(error)).failure).toMatchObject({ code, retryable });
});

it.each([
  [{ 'Retry-After': '1.5' }, 1500],
  [{ 'retry-after': '2', 'retry-after-ms': '1200' }, 1200],
  [{ 'retry-after': 'Thu, 01 Jan 2099 00:00:00 GMT' }, 86_400_000],
  [{ 'retry-after': 'Thu, 01 Jan 1999 00:00:00 GMT' }, undefined],
  [{ 'retry-after': 'soon' }, undefined],
  [{ 'retry-after': '-3' }, undefined],
])('reads the wait in %o', (headers, ms) => {
  expect(marksOn(markModelError(refusal(429, 'Slow down', headers))).retryAfterMs).toBe(ms);
});

const APPROVED: ModelMessage[] = [
  { role: 'user', content: 'Refund' },
  {
    role: 'assistant',
    content: [
      { type: 'tool-call', toolCallId: 'call', toolName: 'refund', input: {} },
      { type: 'tool-approval-request', toolCallId: 'call', approvalId: 'approval' },
    ],
  },
  { role: 'tool', content: [{ type: 'tool-approval-response', approvalId: 'approval', approved: true }] },
];

function refunding(needsApproval = false) {
  const execute = vi.fn(async () => 'Refunded');
  return { execute, tools: { refund: tool({ inputSchema: z.object({}), needsApproval, execute }) } };
}

it.each([400, 503])('runs an approved tool once though the next model call answers %i, and warns', async (status) => {
  const { execute, tools } = refunding(true);
  const { taskId, end } = await run(piping({ model: scriptedModel(refusal(status)), tools, messages: APPROVED }));
  expect(end.type).toBe('TASK_FAILED');
  expect(execute).toHaveBeenCalledTimes(1);
  expect(stack.logs.filter((line) => line.includes(taskId) && line.includes('defineAgent'))).toHaveLength(1);
});

it.each([
  [false, 1, 'TASK_FAILED'],
  [true, 2, 'TASK_COMPLETED'],
])('with repeatTools %s, runs a tool %i times around a passing error', async (repeatTools, times, type) => {
  const { execute, tools } = refunding();
  const calling = [toolCall('call', 'refund'), finish('tool-calls')];
  const model = scriptedModel(calling, refusal(503), calling, [...said('Done'), finish()]);
  const { end, message } = await run(piping({ model, tools, prompt: 'Hi', stopWhen: stepCountIs(2) }, { repeatTools }));
  expect([end.type, execute.mock.calls.length]).toEqual([type, times]);
  expect(message.parts.filter(({ type }) => type === 'tool-refund')).toMatchObject([{ output: 'Refunded' }]);
});

it('still retries after a call that ran no tool', async () => {
  const { tools } = refunding();
  const model = scriptedModel([toolCall('call', 'missing'), finish('tool-calls')], refusal(503), [
    ...said('Hi'),
    finish(),
  ]);
  const { end } = await run(piping({ model, tools, prompt: 'Hi', stopWhen: stepCountIs(2) }));
  expect(end.type).toBe('TASK_COMPLETED');
});

it('writes a chunk of any size, also beside another from the same step', async () => {
  const data = ['é"\n😀'.repeat(5000), '\\'.repeat(9000)];
  const { message } = await run((step) =>
    Promise.all(data.map((data) => writeToChat(step, { type: 'data-big', data }))),
  );
  expect(message.parts.slice(1)).toEqual(data.map((data) => ({ type: 'data-big', data })));
});

it('does not start a tool again whose worker was lost while it ran', async () => {
  const execute = vi.fn(() => new Promise(() => undefined));
  const { model, call } = puppetModel();
  work = piping({ model, prompt: 'Hi', tools: { refund: tool({ inputSchema: z.object({}), execute }) } });
  const taskId = await stack.create('chat');
  (await call(0)).end(toolCall('call', 'refund'));
  await stack.events(taskId, ({ payload }: any) => payload.data?.uiChunk?.type === 'tool-input-available');
  await stack.worker!.stop();
  await stack.addWorker();
  expect((await stack.events(taskId)).at(-1)!.payload).toMatchObject({
    message: expect.stringContaining('interrupted'),
  });
  expect(execute).toHaveBeenCalledTimes(1);
});

it("keeps the words of a tool's error from the chat", async () => {
  const execute = (): Promise<string> => Promise.reject(new Error('postgres://app:sk-secret@db'));
  const tools = { find: tool({ inputSchema: z.object({}), execute }) };
  const model = scriptedModel([toolCall('call', 'find'), finish('tool-calls')]);
  const { events, message } = await run(piping({ model, tools, prompt: 'Hi' }));
  expect(message.parts.at(-1)).toMatchObject({ state: 'output-error', errorText: 'An error occurred.' });
  expect(JSON.stringify(events)).not.toContain('sk-secret');
});

import { modelMessageSchema, tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { expect, it, vi } from 'vitest';
import { z } from 'zod';
import { leftToCheck } from '../../libs/agent/plain-messages.js';
import { callsThenReports } from './mock-model.js';

const call = { toolCallId: 'a', toolName: 'find' };
const providerOptions = { mock: { id: 1 } };
const resultOf = (output: object) => ({ role: 'tool', content: [{ type: 'tool-result', ...call, output }] });
const usual: any[] = [
  { role: 'user', content: 'Hi' },
  { role: 'user', content: [{ type: 'text', text: 'Hi', providerOptions }], providerOptions },
  { role: 'assistant', content: [{ type: 'reasoning', text: 'Hm' }] },
  { role: 'assistant', content: [{ type: 'tool-call', ...call, input: { id: 1 }, providerExecuted: undefined }] },
  resultOf({ type: 'json', value: { list: [1, null] }, providerOptions }),
  resultOf({ type: 'error-text', value: 'No.' }),
];

function placesIn(value: unknown): [holder: any, key: string][] {
  if (typeof value !== 'object' || !value) return [];
  return Object.entries(value).flatMap(([key, member]) => [[value, key] as [any, string], ...placesIn(member)]);
}

it('leaves only the last of the usual messages to the AI SDK', () => {
  expect(leftToCheck(usual)).toEqual(usual.slice(-1));
});

it('passes no message that the AI SDK would refuse', () => {
  const words = [
    'system',
    'user',
    'assistant',
    'tool',
    'text',
    'reasoning',
    'tool-call',
    'tool-result',
    'json',
    'file',
  ];
  const odd = [undefined, null, 1, NaN, Infinity, 1n, true, [], [undefined], {}, new Date(0), () => 1, ...words];
  for (const message of usual) {
    for (const at of placesIn(message).keys()) {
      for (const value of odd) {
        const changed = structuredClone(message);
        const [holder, key] = placesIn(changed)[at]!;
        holder[key] = value;
        if (leftToCheck([changed, usual[0]]).length === 1) modelMessageSchema.parse(changed);
      }
    }
  }
});

it("gives the whole conversation to the model, to prepareStep and to a tool's needsApproval", async () => {
  const model = callsThenReports(['find', {}]);
  const [needsApproval, prepareStep] = [vi.fn((_input: unknown, _given: any) => false), vi.fn((_given: any) => ({}))];
  const tools = { find: tool({ inputSchema: z.object({}), needsApproval, execute: () => 'Found.' }) };
  const runner = new LocalDurableTestRunner({
    handlerFunction: defineAgent({ type: 'agent', model, tools, prepareStep }),
  });
  for (const message of ['One', 'Two']) await runner.run({ payload: { message }, conversationId: 'chat' });
  const lists = [model.prompts[2], prepareStep.mock.calls[2]![0].messages, needsApproval.mock.calls[1]![1].messages];
  for (const list of lists) {
    expect(list.map(({ role }: any) => role)).toEqual(['user', 'assistant', 'tool', 'assistant', 'user']);
  }
});

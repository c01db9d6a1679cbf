import { createMCPClient } from '@ai-sdk/mcp';
import { tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { z } from 'zod';
import { callsThenReports, mockModel, textOf } from '../agents/mock-model.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { connect2025, connectWithTasks } from './hosts.js';
import { shout } from './tasks.js';

const refunded: string[] = [];
const mcp = { description: 'An agent.' };
const echo = defineAgent({
  type: 'echo',
  mcp,
  model: mockModel((prompt) => ({ text: `You said: ${textOf(prompt.at(-1)!)}` })),
});
const support = defineAgent({
  type: 'support',
  mcp,
  model: callsThenReports(['refund', { id: 'A1' }]),
  tools: {
    refund: tool({
      inputSchema: z.object({ id: z.string() }),
      needsApproval: true,
      execute: async ({ id }) => refunded.push(id),
    }),
  },
});

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [shout, echo, support] });
});
afterAll(() => stack.stop());

it('an agent is a tool that takes a message, and nothing else', async () => {
  const { client, call } = await connect2025(stack.url);
  const { inputSchema } = (await client.listTools()).tools.find(({ name }) => name === 'echo')!;
  expect(Object.keys(inputSchema.properties!)).toEqual(['message']);
  const { structuredContent } = await call('echo', { message: 'Hello', replaces: 'another-message' });
  expect(structuredContent).toMatchObject({ text: 'You said: Hello', finishReason: 'stop' });
  expect(await call('echo')).toMatchObject({ isError: true, content: [{ text: expect.stringContaining('message') }] });
});

it("an agent's approval is a form that shows the call, and the tool runs only once it is approved", async () => {
  const host = await connectWithTasks(stack.url);
  for (const [response, expected] of [
    [{ action: 'decline' }, []],
    [{ action: 'accept', content: { actionType: 'approve' } }, ['A1']],
  ] as const) {
    const taskId = await host.start('support', { message: 'Refund A1.' });
    const { inputRequests } = await host.until(taskId, { status: 'input_required' });
    const [[id, { params }]] = Object.entries(inputRequests) as any;
    expect(params.message).toMatch(/refund.*"id":"A1"/s);
    await host.tasks.update(taskId, { [id]: response });
    await host.until(taskId, { status: 'completed', result: { structuredContent: { finishReason: 'stop' } } });
    expect(refunded).toEqual(expected);
  }
});

it("an agent calls a task through the AI SDK's MCP client", async () => {
  const headers = { authorization: `Bearer ${await stack.token()}` };
  const client = await createMCPClient({ transport: { type: 'http', url: `${stack.url}/mcp`, headers } });
  const model = callsThenReports(['shout', { input: 'hello' }]);
  await stack.addWorker([defineAgent({ type: 'caller', model, tools: await client.tools() })]);
  expect((await stack.run('caller', { message: 'Shout hello.' })).text).toContain('HELLO');
  await client.close();
});

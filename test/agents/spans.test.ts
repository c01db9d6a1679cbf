import { tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { startLocalStack } from '../support/local-stack.js';
import { startOtlpReceiver } from '../telemetry/otlp-receiver.js';
import { callsThenReports } from './mock-model.js';

it("traces an agent's run and each tool once across a park, with tokens and no content", async () => {
  const receiver = await startOtlpReceiver();
  vi.stubEnv('OTEL_EXPORTER_OTLP_ENDPOINT', receiver.url);
  vi.stubEnv('OTEL_BSP_SCHEDULE_DELAY', '20');
  const inputSchema = z.object({ id: z.string() });
  const support = defineAgent({
    type: 'support',
    model: callsThenReports(['find', { id: 'private' }], ['refund', { id: 'private' }]),
    tools: {
      find: tool({ inputSchema, execute: async () => 'private' }),
      refund: tool({
        inputSchema,
        needsApproval: true,
        execute: (): Promise<string> => Promise.reject(new RangeError('private')),
      }),
    },
  });
  const stack = await startLocalStack({ tasks: [support], settings: { parkAfterMs: 0 } });
  onTestFinished(() => stack.stop().then(() => receiver.close()));

  const taskId = await stack.create('support', { message: 'private' }, { conversationId: 'chat' });
  const { suspendId } = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload as any;
  const claims = () => receiver.spans.filter(({ name }) => name === 'process support');
  await receiver.until(() => claims().length === 1);
  await stack.request(`/tasks/${taskId}/actions`, { body: { clientActionId: 'a', suspendId, actionType: 'approve' } });
  await receiver.until(() => claims().length === 2);

  expect(receiver.spans.filter(({ attributes }) => 'gen_ai.operation.name' in attributes)).toMatchObject([
    { name: 'execute_tool find', attributes: { 'gen_ai.tool.name': 'find', 'gen_ai.tool.call.id': 'call-1-0' } },
    { name: 'execute_tool refund', attributes: { 'error.type': 'RangeError' } },
    {
      name: 'invoke_agent support',
      attributes: {
        'gen_ai.conversation.id': 'chat',
        'gen_ai.usage.input_tokens': 20,
        'gen_ai.usage.output_tokens': 10,
      },
    },
  ]);
  expect(JSON.stringify(receiver.spans)).not.toContain('private');
});

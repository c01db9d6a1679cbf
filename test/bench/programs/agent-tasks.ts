import { tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { z } from 'zod';
import { mockModel, textOf } from '../../agents/mock-model.js';

/** The message says how many tool calls to make, one after another. */
const model = mockModel((prompt) => {
  model.prompts.length = model.doStreamCalls.length = 0;
  const asked = prompt.findLastIndex(({ role }) => role === 'user');
  const [wanted, made] = [Number(textOf(prompt[asked]!)), (prompt.length - asked - 1) / 2];
  return made < wanted ? { calls: [['find', { id: 'order-1042' }]] } : { text: `Made ${made} calls.` };
});

export const agent = defineAgent({
  type: 'agent',
  model,
  tools: {
    find: tool({ inputSchema: z.object({ id: z.string() }), execute: ({ id }) => ({ id, note: 'x'.repeat(500) }) }),
  },
  stopWhen: () => false,
});

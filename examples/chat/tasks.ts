import { tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { z } from 'zod';
import { model, orders, payments } from './shop.js';

export const support = defineAgent({
  type: 'support',
  model,
  instructions: 'Help with orders.',
  tools: ({ ownerId }) => ({
    findOrder: tool({ inputSchema: z.object({ id: z.string() }), execute: ({ id }) => orders.get(ownerId, id) }),
    refund: tool({ inputSchema: z.object({ id: z.string() }), execute: ({ id }) => payments.refund(ownerId, id) }),
  }),
  approvals: { refund: { answeredBy: 'operator' } },
});

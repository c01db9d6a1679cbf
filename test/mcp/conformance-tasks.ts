// The tools that the official conformance suite calls, as ordinary tasks.
import { defineTask, TaskError } from 'taskreel';
import { z } from 'zod';

const tool = (description: string, taskSupport?: 'required' | 'forbidden') => ({ description, taskSupport });
const confirmation = {
  reasonCode: 'confirm',
  allowedActions: ['answer'],
  payloadSchema: z.object({ confirm: z.boolean() }),
};

const everyKeyword = {
  $schema: 'https://json-schema.org/draft/2020-12/schema',
  type: 'object',
  $defs: {
    address: {
      $anchor: 'addressDef',
      type: 'object',
      properties: { street: { type: 'string' }, city: { type: 'string' } },
    },
  },
  properties: {
    name: { type: 'string' },
    address: { $ref: '#/$defs/address' },
    contactMethod: { type: 'string', enum: ['phone', 'email'] },
    phone: { type: 'string' },
    email: { type: 'string' },
  },
  allOf: [{ anyOf: [{ required: ['phone'] }, { required: ['email'] }] }],
  if: { properties: { contactMethod: { const: 'phone' } }, required: ['contactMethod'] },
  then: { required: ['phone'] },
  else: { required: ['email'] },
  additionalProperties: false,
};

export const conformanceTasks = [
  defineTask({
    type: 'greet',
    input: z.object({ name: z.string() }),
    mcp: tool('Greets.', 'forbidden'),
    run: async ({ name }) => `Hello, ${name}!`,
  }),
  defineTask({
    type: 'slow_compute',
    input: z.object({ seconds: z.number(), label: z.string().optional() }),
    mcp: tool('Takes a while.'),
    async run({ seconds }, ctx) {
      if (seconds > 0) await ctx.wait({ seconds });
      return { seconds };
    },
  }),
  defineTask({
    type: 'failing_job',
    mcp: tool('Fails.', 'required'),
    run: () => Promise.reject(new TaskError('The job failed.', { code: 'FAILED' })),
  }),
  defineTask({ type: 'protocol_error_job', mcp: tool('Returns what JSON cannot hold.'), run: async () => 1n }),
  defineTask({
    type: 'confirm_delete',
    mcp: tool('Asks first.'),
    run: (_, ctx) => ctx.suspend('confirm', confirmation),
  }),
  defineTask({
    type: 'multi_input',
    mcp: tool('Asks two things at once.'),
    run: (_, ctx) => ctx.promise.all([ctx.suspend('first', confirmation), ctx.suspend('second', confirmation)]),
  }),
  defineTask({ type: 'test_simple_text', mcp: tool('Gives text.'), run: async () => 'Some text.' }),
  defineTask({
    type: 'test_error_handling',
    mcp: tool('Throws.'),
    run: () => Promise.reject(new Error('It went wrong.')),
  }),
  defineTask({
    type: 'test_tool_with_progress',
    mcp: tool('Reports progress.'),
    async run(_, ctx) {
      for (const percent of [0, 50, 100]) await ctx.step(async (step) => step.progress(percent));
      return 'Done.';
    },
  }),
  defineTask({
    type: 'json_schema_2020_12_tool',
    input: z.looseObject({}).meta(everyKeyword),
    mcp: tool('Has a schema with many keywords.'),
    run: async () => 'Done.',
  }),
];

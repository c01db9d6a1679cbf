import { expect, it } from 'vitest';
import { z } from 'zod';
import { turnInput } from '../../libs/core/conversation/turn.js';
import { banner } from './banner.js';

it('suggests an input that an agent takes', () => {
  const served = { taskTypes: ['support'], agentTypes: ['support'] };
  const text = banner({ ...served, url: 'http://localhost:1', demo: false, broker: '', needsToken: false });
  const [, input = ''] = /--input '(.*?)'/.exec(text) ?? [];
  expect(turnInput.safeParse(JSON.parse(input)).error).toBeUndefined();
});

it("suggests an input with the fields that the task's schema requires", () => {
  const schema = z.object({ name: z.string(), seats: z.int().min(1), note: z.string().optional() });
  const served = { taskTypes: ['invite'], agentTypes: [], firstSchema: z.toJSONSchema(schema) };
  const text = banner({ ...served, url: 'http://localhost:1', demo: false, broker: '', needsToken: false });
  expect(text).toContain(`--input '{"name":"","seats":1}'`);
});

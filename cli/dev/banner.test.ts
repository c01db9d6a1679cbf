import { expect, it } from 'vitest';
import { turnInput } from '../../libs/core/conversation/turn.js';
import { banner } from './banner.js';

it('suggests an input that an agent takes', () => {
  const served = { taskTypes: ['support'], agentTypes: ['support'] };
  const text = banner({ ...served, url: 'http://localhost:1', demo: false, broker: '', needsToken: false });
  const [, input = ''] = /--input '(.*?)'/.exec(text) ?? [];
  expect(turnInput.safeParse(JSON.parse(input)).error).toBeUndefined();
});

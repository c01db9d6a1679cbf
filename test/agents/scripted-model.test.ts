import { generateText, tool } from 'ai';
import { defineAgent, scriptedModel } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { expect, it } from 'vitest';
import { z } from 'zod';

it('gives each conversation its replies in order, across turns and replays, and then starts over', async () => {
  const looked: string[] = [];
  const handlerFunction = defineAgent({
    type: 'support',
    model: scriptedModel([
      { text: 'Looking. ', calls: { find: { id: '7' } } },
      { text: 'Found it.' },
      { text: 'Bye.' },
    ]),
    tools: { find: tool({ inputSchema: z.object({ id: z.string() }), execute: ({ id }) => looked.push(id) }) },
  });
  const runner = new LocalDurableTestRunner({ handlerFunction, replayAfterEveryCheckpoint: true });
  const said = [];
  for (const conversationId of ['a', 'b', 'a', 'a']) {
    said.push((await runner.run({ payload: { message: 'Hi' }, conversationId })).getResult()?.text);
  }
  expect(said).toEqual(['Found it.', 'Found it.', 'Bye.', 'Found it.']);
  expect(looked).toEqual(['7', '7', '7']);
});

it('answers a call that does not stream', async () => {
  expect((await generateText({ model: scriptedModel([{ text: 'Hello.' }]), prompt: 'Hi' })).text).toBe('Hello.');
});

it.each([
  [[], 'one or more replies'],
  [['Hello'], 'Reply 1 of the script'],
  [[{ txt: 'Hello' }], 'txt'],
  [[{ text: 'Hello' }, { text: ' ' }], 'Reply 2 of the script is empty'],
  [[{ calls: [['find', {}]] }, { text: 'Done.' }], 'inputs by tool name'],
  [[{ calls: { find: {} } }], 'ends with a tool call'],
])('refuses the script %j', (replies: any, cause) => {
  expect(() => scriptedModel(replies)).toThrow(cause);
});

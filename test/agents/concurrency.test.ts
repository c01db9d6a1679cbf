import { defineAgent } from 'taskreel/agent';
import { expect, it } from 'vitest';
import { eventually, installations, latch } from '../control/local.js';
import { mockModel, textOf } from './mock-model.js';

const start = installations();

it.for(['queue', 'reject'] as const)(
  'keeps a turn behind the one before it although its concurrency line has room, under %s',
  async (onConflict) => {
    const gate = latch();
    const heard: string[] = [];
    const model = mockModel((prompt) => {
      heard.push(textOf(prompt.at(-1)!));
      return { text: 'Done', hold: heard.at(-1) === 'first' ? gate.opened : undefined };
    });
    const agent = defineAgent({ type: 'helper', model, followUp: 'queue', concurrency: { limit: 5, onConflict } });
    const stack = await start({ tasks: [agent] });
    async function send(conversationId: string, message: string): Promise<string> {
      const body = { clientRequestId: message, taskType: 'helper', conversationId, input: { message } };
      return (await stack.request('/tasks', { body })).body.taskId;
    }

    await send('one', 'first');
    await eventually(() => expect(heard).toEqual(['first']));
    const second = await send('one', 'second');
    await stack.result(await send('another', 'elsewhere'));
    expect(heard).toEqual(['first', 'elsewhere']);
    gate.open();
    await stack.result(second);
  },
);

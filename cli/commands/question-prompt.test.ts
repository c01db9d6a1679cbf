import { PassThrough } from 'node:stream';
import { expect, it, onTestFinished, vi } from 'vitest';
import { TaskreelClient } from '../../libs/client/index.js';
import { defineTask } from '../../libs/durable/index.js';
import { startLocalStack } from '../../test/support/local-stack.js';
import { LiveDisplay } from './live-display.js';
import { QuestionPrompt } from './question-prompt.js';

const ask = defineTask({
  type: 'ask',
  run: async (_, ctx) => ctx.suspend('review', { reasonCode: 'check', allowedActions: ['approve', 'reject'] }),
});

it('asks again after a wrong answer, and sends the right one with its payload', async () => {
  const stack = await startLocalStack({ tasks: [ask] });
  onTestFinished(() => stack.stop());
  const taskId = await stack.create('ask');
  let screen = '';
  const keyboard = new PassThrough();
  const client = new TaskreelClient({ baseUrl: stack.url, token: await stack.token() });
  const prompt = new QuestionPrompt(client, taskId, new LiveDisplay({ write: (text) => (screen += text) }), keyboard);

  for (const event of await stack.events(taskId, 'TASK_SUSPENDED')) prompt.apply(event);
  keyboard.write('yes\n');
  await vi.waitFor(
    () => expect(screen).toMatch(/must be one of approve, reject\.\nAnswer check \[approve\/reject\]: $/),
    30_000,
  );
  keyboard.write('Approve {"note": "fine"}\r\n');

  expect(await stack.result(taskId)).toMatchObject({ actionType: 'approve', payload: { note: 'fine' } });
});

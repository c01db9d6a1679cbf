import { defineTask } from 'taskreel';
import { defineAgent } from 'taskreel/agent';
import { defineExecutorTask, HttpTaskExecutor } from 'taskreel/executors';
import { mockModel } from '../agents/mock-model.js';

export { answer } from '../../examples/python/tasks.js';
export { review } from './review-task.js';

export const listen = defineTask({ type: 'listen', run: (_, ctx) => ctx.waitForSignal('née/1.0') });

export const chat = defineAgent({ type: 'chat', model: mockModel((prompt) => ({ text: `Seen ${prompt.length}` })) });

export const scripted = defineExecutorTask({
  type: 'scripted',
  executor: new HttpTaskExecutor({ url: process.env.SCRIPTED_URL!, secret: process.env.EXECUTOR_SECRET }),
});

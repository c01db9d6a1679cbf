import { defineTask } from 'taskreel';
import { defineExecutorTask, HttpTaskExecutor } from 'taskreel/executors';

export { answer } from '../../examples/python/tasks.js';
export { review } from './review-task.js';

export const listen = defineTask({ type: 'listen', run: (_, ctx) => ctx.waitForSignal('née/1.0') });

export const scripted = defineExecutorTask({
  type: 'scripted',
  executor: new HttpTaskExecutor({ url: process.env.SCRIPTED_URL!, secret: process.env.EXECUTOR_SECRET }),
});

import { defineExecutorTask, HttpTaskExecutor } from 'taskreel/executors';
import { z } from 'zod';

export const answer = defineExecutorTask({
  type: 'answer',
  input: z.object({ prompt: z.string().min(1).max(10_000) }),
  // The server generates one answer at a time, so the others wait here, where waiting costs nothing.
  concurrency: { limit: 1 },
  executor: new HttpTaskExecutor({
    url: process.env.EXECUTOR_URL ?? 'http://127.0.0.1:9000/tasks/',
    secret: process.env.EXECUTOR_SECRET,
  }),
});

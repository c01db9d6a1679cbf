import { defineExecutorTask } from 'taskreel/executors';
import { TemporalTaskExecutor } from 'taskreel/temporal';

export const interrupted = defineExecutorTask({
  type: 'interrupted',
  executor: new TemporalTaskExecutor({
    address: process.env.TEMPORAL_ADDRESS,
    taskQueue: 'own',
    workflow: 'interrupted',
  }),
});

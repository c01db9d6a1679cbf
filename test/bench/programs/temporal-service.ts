import { randomUUID } from 'node:crypto';
import { Client } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { inBench } from '../paths.js';
import { serve } from '../peer-server.js';

const [address, kind] = process.argv.slice(3);
const taskQueue = 'bench';

Runtime.install({ logger: new DefaultLogger('WARN') });
const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({
  connection,
  taskQueue,
  workflowsPath: inBench('dist/temporal-workflows.js'),
  activities: { add: async (value: number) => value + 1 },
  maxConcurrentWorkflowTaskExecutions: 100,
});
// On the worker's own connection, a start is answered with the workflow's first task, which saves a trip to the queue.
const client = new Client({ connection });

serve((_, body) => {
  const { from, steps } = JSON.parse(body) as { from: number; steps: number };
  const args = [from, steps, kind === 'local'];
  return client.workflow.execute('count', { taskQueue, workflowId: randomUUID(), args, requestEagerStart: true });
});
await worker.run();

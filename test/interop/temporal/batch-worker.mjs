import { NativeConnection } from '@temporalio/worker';
import { createTemporalAdapter } from 'taskreel/temporal';
import { batch } from '../../flows/batch-flow.mjs';

const connection = await NativeConnection.connect({ address: process.argv[2] });
const adapter = createTemporalAdapter(connection, 'batch', { heartbeatTimeoutSeconds: 5 });
adapter.registerFlowAsWorkflow(batch);
await adapter.startWorker();

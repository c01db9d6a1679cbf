// The program of dev's worker process.
import { once } from 'node:events';
import { describeFailure } from '../command-error.js';
import { sources } from '../loader/sources.js';
import { worker } from '../services.js';
import { createReadableLogger } from './readable-logger.js';
import type { WorkerLaunch, WorkerReport } from './worker-process.js';

// Ctrl-C reaches every process of the terminal, and dev decides the order in which they stop.
process.on('SIGINT', () => undefined);

const report = (message: WorkerReport): Promise<unknown> => new Promise((resolve) => process.send?.(message, resolve));

sources.on('used', (taskreelSource) => void report({ taskreelSource }));

const [{ module, settings }] = (await once(process, 'message')) as [WorkerLaunch];
const stopping = new AbortController();
const released = once(process, 'disconnect').then(() => stopping.abort());
try {
  const logger = createReadableLogger(settings.logLevel).child({ service: 'worker' });
  const service = await worker(module, { ...settings, logger, checkResults: true, signal: stopping.signal });
  await report({ taskTypes: service.taskTypes, agentTypes: service.agentTypes, firstSchema: service.firstSchema });
  await released;
  await service.stop();
} catch (error) {
  await report({ failure: describeFailure(error) });
}
process.exit();

import { createLogger } from '../../libs/process/logger.js';
import { CommandError } from '../command-error.js';
import type { CommandSettings } from '../settings.js';
import { aborted, shutdownSignal } from '../shutdown.js';
import { startBroker, STOP_TIMEOUT_MS, type EmbeddedBroker } from './embedded-broker.js';

/** Resolves at the signal, and rejects if the broker ends first. */
export async function watchBroker(broker: EmbeddedBroker, signal: AbortSignal): Promise<void> {
  await Promise.race([aborted(signal), broker.exited]);
  if (!signal.aborted)
    throw new CommandError('The embedded broker ended unexpectedly; start again to carry on from its data.');
}

export async function runBroker(settings: CommandSettings<'broker'>): Promise<void> {
  const logger = createLogger({ service: 'broker' });
  const signal = shutdownSignal(STOP_TIMEOUT_MS);
  const broker = await startBroker({ ...settings, report: (message) => logger.warn(message) });
  logger.info({ url: broker.url, dataDir: broker.dataDir }, 'The broker has started.');
  await watchBroker(broker, signal);
  await broker.stop();
}

import { fileURLToPath } from 'node:url';
import { redact } from '../../libs/process/logger.js';
import type { RunningService } from '../../libs/process/service.js';
import { watchBroker } from '../broker/broker-command.js';
import { startBroker } from '../broker/embedded-broker.js';
import { usageError } from '../command-error.js';
import { gateway, orchestrator, retention } from '../services.js';
import type { CommandSettings } from '../settings.js';
import { aborted, shutdownSignal } from '../shutdown.js';
import { banner } from './banner.js';
import { DevWorker } from './dev-worker.js';
import { createReadableLogger } from './readable-logger.js';

const LOOPBACK = /^(localhost|::1|127(\.\d+){3})$/i;
const DEMO_MODULE = fileURLToPath(new URL('../demo/tasks.js', import.meta.url));

export async function runDev(module: string | undefined, settings: CommandSettings<'dev'>): Promise<void> {
  const { jwtSecret, jwksUrl, apiKeys, operatorApiKeys, host, insecureNoAuth } = settings;
  const needsToken = Boolean(jwtSecret ?? jwksUrl ?? apiKeys[0] ?? operatorApiKeys[0]);
  if (!needsToken && !insecureNoAuth && !LOOPBACK.test(host)) {
    throw usageError(
      `dev lets anyone in, so to listen on ${host} it needs auth, such as --jwt-secret, or --insecure-no-auth.`,
    );
  }
  const logger = createReadableLogger(settings.logLevel);
  const stopping = new AbortController();
  const signal = AbortSignal.any([shutdownSignal(settings.graceMs), stopping.signal]);

  const report = (message: string): void => logger.warn({ service: 'broker' }, message);
  const broker = settings.natsUrl
    ? undefined
    : await startBroker({ ...settings, port: settings.brokerPort, portFlag: '--broker-port', report });
  const shared = { ...settings, natsUrl: broker?.url ?? settings.natsUrl ?? '' };
  const optionsFor = (service: string): typeof shared & { logger: typeof logger; signal: AbortSignal } => ({
    ...shared,
    logger: logger.child({ service }),
    signal,
  });

  const worker = new DevWorker({ module: module ?? DEMO_MODULE, settings: shared });
  const workerStart = worker.start(settings.reload && module !== undefined);
  const gatewayStart = gateway({ ...optionsFor('gateway'), dev: true });
  const others: Promise<RunningService>[] = [
    orchestrator(optionsFor('orchestrator')),
    retention(optionsFor('retention')),
  ];

  const announced = Promise.all([gatewayStart, workerStart, ...others]).then(([{ url }, served]) => {
    const where = broker ? `${broker.url}, with its data in ${broker.dataDir}` : redact(shared.natsUrl);
    console.log(banner({ url, ...served, demo: module === undefined, broker: where, needsToken }));
  });
  const ended = broker ? watchBroker(broker, signal) : aborted(signal);

  try {
    await Promise.race([announced.then(() => ended), ended]);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    stopping.abort();
    // The broker goes last, because the worker hands its tasks back through it.
    await Promise.allSettled([worker.stop(), ...[gatewayStart, ...others].map(async (start) => (await start).stop())]);
    await broker?.stop();
  }
}

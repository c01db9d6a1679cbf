import { randomUUID } from 'node:crypto';
import { createLogger } from '../../libs/process/logger.js';
import type { RunningService } from '../../libs/process/service.js';
import type { startWorker } from '../../services/executor-worker/index.js';
import type { startGateway } from '../../services/gateway/index.js';
import { apiAt, JWT_SECRET } from './api.js';
import { startTestBroker, type TestBroker } from './broker.js';
import { recordLog } from './log-journal.js';
import type { StackSettings } from './stack.js';

type Tasks = Parameters<typeof startWorker>[0]['tasks'];
type GatewayOptions = NonNullable<Parameters<typeof startGateway>[0]>;

export interface LocalStackOptions {
  /** Without tasks there is no worker. */
  tasks?: Tasks;
  settings?: StackSettings;
  /** Hooks and other options for the first gateway alone. */
  gateway?: GatewayOptions;
  /** On by default. */
  orchestrator?: boolean;
  /** Off by default. */
  retention?: boolean;
  /** A broker to share. The stack takes a namespace of its own, and leaves the broker running. */
  broker?: TestBroker;
}

/** A real broker, and the services inside the test's process: quick, and tasks can close over the test's variables. */
export async function startLocalStack(options: LocalStackOptions = {}) {
  const broker = options.broker ?? (await startTestBroker());
  const namespace = `t${randomUUID().slice(0, 8)}`;
  const settings = {
    natsUrl: broker.url,
    namespace,
    jwtSecret: JWT_SECRET,
    port: 0,
    graceMs: 200,
    ...options.settings,
  };
  const services: RunningService[] = [];
  /** Every line that the services logged, as JSON. */
  const logs: string[] = [];

  function optionsFor(service: string) {
    const write = (line: string) => {
      logs.push(line);
      recordLog(service, line.trimEnd());
    };
    return { ...settings, logger: createLogger({ service, level: settings.logLevel, destination: { write } }) };
  }

  function track<Service extends RunningService>(service: Service) {
    services.push(service);
    return service;
  }

  async function addGateway(overrides?: GatewayOptions) {
    const { startGateway } = await import('../../services/gateway/index.js');
    return track(await startGateway({ ...optionsFor('gateway'), ...overrides }));
  }

  async function addWorker(tasks: Tasks = options.tasks ?? [], overrides?: StackSettings) {
    const { startWorker } = await import('../../services/executor-worker/index.js');
    return track(await startWorker({ ...optionsFor('worker'), ...overrides, tasks }));
  }

  async function addOrchestrator(overrides?: StackSettings) {
    const { startOrchestrator } = await import('../../services/orchestrator/index.js');
    return track(await startOrchestrator({ ...optionsFor('orchestrator'), ...overrides }));
  }

  async function addRetention(overrides?: StackSettings) {
    const { startRetention } = await import('../../services/retention/index.js');
    return track(await startRetention({ ...optionsFor('retention'), ...overrides }));
  }

  async function stop() {
    await Promise.all(services.map((service) => service.stop()));
    if (!options.broker) await broker.stop();
  }

  try {
    const gateway = await addGateway(options.gateway);
    const orchestrator = options.orchestrator === false ? undefined : await addOrchestrator();
    const worker = options.tasks?.length ? await addWorker() : undefined;
    const retention = options.retention ? await addRetention() : undefined;
    const more = { addGateway, addWorker, addOrchestrator, addRetention };
    return { ...apiAt(gateway.url), broker, settings, logs, gateway, orchestrator, worker, retention, ...more, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

export type LocalStack = Awaited<ReturnType<typeof startLocalStack>>;

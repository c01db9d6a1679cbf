import { setFlagsFromString } from 'node:v8';
import { createLogger, type Logger } from '../libs/process/logger.js';
import type { RunningService, ServiceOptions } from '../libs/process/service.js';
import type { CommonSettings } from '../libs/process/settings/common.js';
import type { CommandSettings } from './settings.js';
import { aborted, shutdownSignal } from './shutdown.js';

// Each service is imported only when it is asked for, which keeps every command quick to start.

type Options<Name extends 'gateway' | 'orchestrator' | 'worker' | 'retention'> = ServiceOptions<CommandSettings<Name>>;
type Logged = { logger: Logger; signal: AbortSignal };

export async function gateway({
  hooks,
  ...options
}: Options<'gateway'> & { dev?: boolean }): Promise<RunningService & { url: string }> {
  // The gateway comes first: hooks in CommonJS cannot require a module that is still being imported.
  const { startGateway } = await import('../services/gateway/index.js');
  const exported = hooks === undefined ? {} : await (await import('./loader/hooks-module.js')).loadHooks(hooks);
  return startGateway({ ...options, ...exported });
}

export async function orchestrator(options: Options<'orchestrator'>): Promise<RunningService> {
  return (await import('../services/orchestrator/index.js')).startOrchestrator(options);
}

export async function retention(options: Options<'retention'>): Promise<RunningService> {
  return (await import('../services/retention/index.js')).startRetention(options);
}

export async function worker(
  module: string,
  options: Options<'worker'> & Logged & { checkResults?: boolean },
): Promise<RunningService & { taskTypes: string[]; agentTypes: string[]; firstSchema?: Record<string, unknown> }> {
  const { catchStrayErrors, startWorker } = await import('../services/executor-worker/index.js');
  const tasks = await (await import('./loader/task-module.js')).loadTasks(module);
  const service = await startWorker({ ...options, tasks });
  catchStrayErrors(options.logger);
  const agentTypes = tasks.filter((task) => task.agent).map((task) => task.type);
  const taskTypes = [...new Set(tasks.map((task) => task.type))];
  return { ...service, taskTypes, agentTypes, firstSchema: tasks[0]?.inputJsonSchema };
}

/** Runs one service until the process is told to stop. */
export async function serve<Settings extends CommonSettings>(
  name: string,
  settings: Settings,
  start: (options: Settings & Logged) => Promise<RunningService>,
): Promise<void> {
  // If many tasks begin at once, V8 takes their objects for long-lived ones, and puts all later tasks' straight in the
  // old heap. Collecting them from there costs a busy worker about a seventh of its CPU time.
  setFlagsFromString('--no-allocation-site-pretenuring');
  const logger = createLogger({ service: name, level: settings.logLevel });
  const signal = shutdownSignal(settings.graceMs);
  const service = await start({ ...settings, logger, signal }).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
  if (!service) return;
  logger.info(`The ${name} service has started.`);
  await aborted(signal);
  logger.info(`The ${name} service is stopping.`);
  await service.stop();
}

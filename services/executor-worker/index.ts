import { toolNameOf } from '../../libs/core/index.js';
import { isTaskDefinition, type TaskDefinition } from '../../libs/durable/engine.js';
import {
  SettingError,
  startService,
  workerSettings,
  type RunningService,
  type ServiceOptions,
  type WorkerSettings,
} from '../../libs/process/index.js';
import { runOnStore } from '../../libs/store/index.js';
import { Worker } from './worker.js';

export type { RunningService };
export { catchStrayErrors } from './stray-errors.js';

/** The tasks to serve, and the worker's settings. */
export type WorkerOptions = ServiceOptions<WorkerSettings> & {
  tasks: readonly TaskDefinition[];
  /** Warn of a step's result that JSON changes, such as a `Date`. `taskreel dev` does. */
  checkResults?: boolean;
};

/**
 * Resolves once the tasks are announced, so that a gateway accepts them.
 *
 * @example
 * ```ts
 * import { defineTask } from 'taskreel';
 * import { startWorker } from 'taskreel/worker';
 *
 * const ping = defineTask({ type: 'ping', run: async () => 'pong' });
 * const worker = await startWorker({ natsUrl: 'nats://127.0.0.1:4222', tasks: [ping] });
 * process.once('SIGTERM', () => worker.stop());
 * ```
 */
export async function startWorker(options: WorkerOptions): Promise<RunningService> {
  const tasks = checkTasks(options.tasks);
  return startService('worker', workerSettings, options, (context) =>
    runOnStore(context, (store) => new Worker({ ...context, store, checkResults: options.checkResults }, tasks)),
  );
}

function checkTasks(tasks: readonly TaskDefinition[]): TaskDefinition[] {
  if (!Array.isArray(tasks) || tasks.length === 0 || !tasks.every(isTaskDefinition)) {
    throw new SettingError('A worker needs `tasks`: an array of one or more tasks made by defineTask.');
  }
  const all = new Set(tasks);
  for (const task of all) {
    for (const agent of task.subAgents ?? []) {
      // One that the module does not export was not meant for users to start.
      if (![...all].some(({ type }) => type === agent.type)) all.add({ ...agent, access: agent.access ?? 'tasks' });
    }
  }
  const distinct = [...all];
  const twice = distinct.find((a, at) => distinct.findIndex((b) => a.type === b.type && a.version === b.version) < at);
  if (twice) {
    const [type, version] = [twice.type, twice.version].map((text) => JSON.stringify(text));
    throw new SettingError(`Two tasks have the type ${type} and the version ${version}. Change one of them.`);
  }
  const clash = distinct.find(
    (a) => a.mcp && distinct.some((b) => a.type !== b.type && toolNameOf(a) === toolNameOf(b)),
  );
  if (clash) throw new SettingError(`Two task types have the MCP name "${toolNameOf(clash)}". Change one's mcp.name.`);
  return distinct;
}

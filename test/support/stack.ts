import { fileURLToPath } from 'node:url';
import type { CommandSettings } from '../../cli/settings.js';
import { variableName } from '../../libs/process/setting.js';
import { apiAt, JWT_SECRET } from './api.js';
import { startTestBroker } from './broker.js';
import { freePort } from './free-port.js';
import { ServiceProcess } from './service-process.js';

/** Settings of any service, typed as a program gives them: `{ leaseMs: 1000 }`. `undefined` unsets one. */
export type StackSettings = Partial<
  CommandSettings<'gateway'> &
    CommandSettings<'worker'> &
    CommandSettings<'orchestrator'> &
    CommandSettings<'retention'>
>;

export interface ServiceOverrides {
  /** A task module, such as `new URL('tasks.ts', import.meta.url)`. The demo tasks by default. */
  tasks?: string | URL;
  settings?: StackSettings;
  env?: NodeJS.ProcessEnv;
  /** False returns without waiting for `/ready`. */
  wait?: boolean;
}

export interface StackOptions extends ServiceOverrides {
  /** One of each by default, but no retention service. */
  gateways?: number;
  orchestrators?: number;
  workers?: number;
  retention?: number;
  broker?: Parameters<typeof startTestBroker>[0];
}

const DEMO_TASKS = new URL('../../dist/cli/demo/tasks.js', import.meta.url);

export function asVariables(settings: StackSettings): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [
      variableName(key),
      value === undefined ? '' : `${String(value)}${key.endsWith('Ms') ? 'ms' : ''}`,
    ]),
  );
}

/** A real broker, and each service as a process of its own. `url` and the calls of `apiAt` go to the first gateway. */
export async function startStack(options: StackOptions = {}) {
  const broker = await startTestBroker(options.broker);
  const firstPort = await freePort();
  const all = { gateway: [], orchestrator: [], worker: [], retention: [] } as Record<Command, ServiceProcess[]>;
  type Command = 'gateway' | 'orchestrator' | 'worker' | 'retention';
  let gatewaysAdded = 0;

  async function add(command: Command, overrides: ServiceOverrides = {}) {
    const port = command === 'gateway' && gatewaysAdded++ === 0 ? firstPort : await freePort();
    const tasks = overrides.tasks ?? options.tasks ?? DEMO_TASKS;
    const settings = asVariables({
      natsUrl: broker.url,
      jwtSecret: JWT_SECRET,
      [command === 'gateway' ? 'port' : 'healthPort']: port,
      ...options.settings,
      ...overrides.settings,
    });
    const args = command === 'worker' ? [command, tasks instanceof URL ? fileURLToPath(tasks) : tasks] : [command];
    const service = new ServiceProcess(
      args,
      { env: { ...settings, ...options.env, ...overrides.env } },
      `http://127.0.0.1:${port}`,
    );
    all[command].push(service);
    return (overrides.wait ?? options.wait) === false ? service : service.ready();
  }

  const processes = () => Object.values(all).flat();

  async function stop() {
    await Promise.all(processes().map((service) => service.kill()));
    await broker.stop();
  }

  const { gateways = 1, orchestrators = 1, workers = 1, retention = 0 } = options;
  const counts = { gateway: gateways, orchestrator: orchestrators, worker: workers, retention };
  try {
    for (const [command, count] of Object.entries(counts)) {
      for (let index = 0; index < count; index++) await add(command as Command, { wait: false });
    }
    if (options.wait !== false) await Promise.all(processes().map((service) => service.ready()));
  } catch (error) {
    await stop();
    throw error;
  }

  return {
    ...apiAt(`http://127.0.0.1:${firstPort}`),
    broker,
    gateways: all.gateway,
    orchestrators: all.orchestrator,
    workers: all.worker,
    retention: all.retention,
    addGateway: (overrides?: ServiceOverrides) => add('gateway', overrides),
    addOrchestrator: (overrides?: ServiceOverrides) => add('orchestrator', overrides),
    addWorker: (overrides?: ServiceOverrides) => add('worker', overrides),
    addRetention: (overrides?: ServiceOverrides) => add('retention', overrides),
    /** Waits until every running service is ready, as after a restart of the broker. */
    ready: () => Promise.all(processes().flatMap((service) => (service.running ? [service.ready()] : []))),
    stop,
  };
}

export type Stack = Awaited<ReturnType<typeof startStack>>;

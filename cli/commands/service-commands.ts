import { Option, type Command } from 'commander';
import { addSettingFlags, readSettings } from './setting-flags.js';
import type { InstallFlags } from '../broker/install-command.js';
import { commandSettings } from '../settings.js';

const services = (): Promise<typeof import('../services.js')> => import('../services.js');

export function addServiceCommands(program: Command): void {
  function define<Name extends keyof typeof commandSettings>(
    name: Name,
    description: string,
  ): [Command, () => ReturnType<typeof readSettings<(typeof commandSettings)[Name]>>] {
    const command = addSettingFlags(program.command(name).description(description), commandSettings[name]);
    return [command, () => readSettings(command, commandSettings[name])];
  }

  program.commandsGroup('Run Taskreel:');

  const [dev, devSettings] = define('dev', 'run a broker and all four services on this machine');
  dev.argument('[module]', 'a TypeScript or JavaScript file that exports tasks; without one, the demo tasks');
  dev.action(async (module?: string) => (await import('../dev/dev-command.js')).runDev(module, devSettings()));

  const [broker, brokerSettings] = define('broker', 'run the embedded NATS server alone');
  broker.action(async () => (await import('../broker/broker-command.js')).runBroker(brokerSettings()));
  broker
    .command('install')
    .description("install the makers' nats-server, for dev and broker to run")
    .addOption(
      new Option('--from <where>', 'Only downloads the release, or only builds it with Go.').choices([
        'release',
        'source',
      ]),
    )
    .option('--archive <url|file>', "A copy of the release's archive, which must match the same checksum.")
    .action(async (flags: InstallFlags) =>
      (await import('../broker/install-command.js')).runInstall(flags, brokerSettings().natsServer),
    );

  const [gateway, gatewaySettings] = define('gateway', 'serve the HTTP, SSE and WebSocket API');
  gateway.action(() => services().then((start) => start.serve('gateway', gatewaySettings(), start.gateway)));

  const [orchestrator, orchestratorSettings] = define('orchestrator', 'dispatch and wake tasks');
  orchestrator.action(() =>
    services().then((start) => start.serve('orchestrator', orchestratorSettings(), start.orchestrator)),
  );

  const [worker, workerSettings] = define('worker', 'run the tasks that a module exports');
  worker.argument('<module>', 'a TypeScript or JavaScript file that exports tasks');
  worker.action((module: string) =>
    services().then((start) => start.serve('worker', workerSettings(), (options) => start.worker(module, options))),
  );

  const [retention, retentionSettings] = define('retention', 'remove finished tasks when their time is up');
  retention.action(() => services().then((start) => start.serve('retention', retentionSettings(), start.retention)));
}

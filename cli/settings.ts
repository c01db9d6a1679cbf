import { httpUrl, port, text, toggle } from '../libs/process/setting-kinds.js';
import type { SettingTable, SettingValues } from '../libs/process/setting.js';
import { authSettings } from '../libs/process/settings/auth.js';
import { brokerSettings, embeddedBrokerSettings } from '../libs/process/settings/broker.js';
import { commonSettings, connectionSettings } from '../libs/process/settings/common.js';
import { gatewaySettings } from '../libs/process/settings/gateway.js';
import { orchestratorSettings } from '../libs/process/settings/orchestrator.js';
import { retentionSettings } from '../libs/process/settings/retention.js';
import { workerSettings } from '../libs/process/settings/worker.js';

const gatewayCommandSettings = {
  ...gatewaySettings,
  hooks: text({ placeholder: 'module', description: "A module whose exports are the gateway's hooks." }),
};

const { healthPort, healthHost, ...allServiceSettings } = {
  ...gatewayCommandSettings,
  ...workerSettings,
  ...orchestratorSettings,
  ...retentionSettings,
};

const devSettings = {
  ...embeddedBrokerSettings,
  brokerPort: port({ default: 0, description: 'The loopback port of the embedded broker. 0 takes a free one.' }),
  reload: toggle({ default: true, description: 'Restarts the worker when the module, or a file it imports, changes.' }),
  ...allServiceSettings,
  natsUrl: {
    ...commonSettings.natsUrl,
    defaultText: undefined,
    description: 'Uses this NATS server in place of the embedded broker.',
  } as ReturnType<typeof text<{ description: string }>>,
  graceMs: { ...commonSettings.graceMs, defaultText: '1s' },
};

const { jwtSecret, jwtIssuer, jwtAudience } = authSettings;

const clientSettings = {
  url: httpUrl({ default: 'http://127.0.0.1:8000', description: 'The gateway, with any path that a proxy gives it.' }),
  prefix: { ...gatewaySettings.prefix, description: "The gateway's own prefix." },
  token: text({ secret: true, description: 'A JWT or API key.' }),
};

/** The settings of each command. `client` stands for the commands that call a gateway. */
export const commandSettings = {
  dev: devSettings,
  broker: brokerSettings,
  gateway: gatewayCommandSettings,
  orchestrator: orchestratorSettings,
  worker: workerSettings,
  retention: retentionSettings,
  client: clientSettings,
  backup: connectionSettings,
  restore: { ...connectionSettings, replicas: commonSettings.replicas },
  doctor: { ...connectionSettings, replicas: commonSettings.replicas },
  token: { jwtSecret, jwtIssuer, jwtAudience },
} satisfies Record<string, SettingTable>;

export type CommandSettings<Name extends keyof typeof commandSettings> = SettingValues<(typeof commandSettings)[Name]>;

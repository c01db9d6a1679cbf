import { duration } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';
import { leaseSettings } from './worker.js';

export const orchestratorSettings = {
  ...leaseSettings,
  cancelTimeoutMs: duration({
    default: '30s',
    description:
      'A cancelled task that no worker has ended by then is ended without one. Keep it above --cancel-grace.',
  }),
  ...commonSettings,
};

export type OrchestratorSettings = SettingValues<typeof orchestratorSettings>;

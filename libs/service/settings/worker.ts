import { duration, integer } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';

export const workerSettings = {
  concurrency: integer({ default: 100, min: 1, description: 'How many tasks this worker runs at once.' }),
  leaseMs: duration({
    default: '10s',
    min: '100ms',
    max: '1d',
    description: 'How long a silent worker keeps its tasks.',
  }),
  ...commonSettings,
};

export type WorkerSettings = SettingValues<typeof workerSettings>;

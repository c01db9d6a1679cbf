import { duration } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';

export const retentionSettings = {
  taskRetentionMs: duration({ default: '7d', min: '100ms', description: 'How long a finished task is kept.' }),
  ...commonSettings,
};

export type RetentionSettings = SettingValues<typeof retentionSettings>;

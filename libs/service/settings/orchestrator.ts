import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';

export const orchestratorSettings = { ...commonSettings };

export type OrchestratorSettings = SettingValues<typeof orchestratorSettings>;

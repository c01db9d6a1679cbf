import { duration, integer, size } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';

export const retentionSettings = {
  taskRetentionMs: duration({ default: '7d', min: '100ms', description: 'How long a finished task is kept.' }),
  conversationRetentionMs: duration({
    default: '90d',
    min: '100ms',
    description: "How long an agent's conversation is kept after its last turn has ended.",
  }),
  orphanRetentionMs: duration({
    default: '1h',
    min: '1s',
    description: 'How long a blob or segment that no task names is kept. No create can take longer.',
  }),
  maxSegmentBytes: size({ default: '128MiB', description: 'A segment of the log takes no new tasks above this size.' }),
  openSegments: integer({
    default: 4,
    min: 1,
    max: 64,
    description:
      'How many segments take new tasks. NATS writes and syncs each on its own. On a cluster, use at least one for each node.',
  }),
  ...commonSettings,
};

export type RetentionSettings = SettingValues<typeof retentionSettings>;

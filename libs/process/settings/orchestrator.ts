import { parseDuration } from '../quantity.js';
import { duration, httpUrl, list } from '../setting-kinds.js';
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
  webhookUrl: httpUrl({ secret: true, description: "Where each task's end and each question is posted." }),
  webhookSecret: list({
    secret: true,
    placeholder: 'secrets',
    valid: (secret) => /^whsec_(?=.{32})([A-Za-z0-9+/]{4})+([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/.test(secret),
    expected: 'whsec_ and 24 or more bytes in base64, as from: echo "whsec_$(openssl rand -base64 32)"',
    description: 'Signs webhooks. With several, as while one replaces another, each signs.',
  }),
  webhookTimeoutMs: duration({
    default: '15s',
    min: '10ms',
    max: '5m',
    description: 'How long the receiver of a webhook may take to answer.',
  }),
  webhookRetries: list({
    default: '5s,1m,5m,30m,2h,5h,10h,14h,20h,24h',
    placeholder: 'durations',
    valid: (delay) => parseDuration(delay) >= 0,
    expected: 'a duration with a unit (ms, s, m, h or d)',
    description: 'The wait before each further attempt at a webhook. After the last, it is given up.',
  }),
  ...commonSettings,
};

export type OrchestratorSettings = SettingValues<typeof orchestratorSettings>;

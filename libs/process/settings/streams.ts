import { duration, integer, size } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { routePaths } from './route-paths.js';

export const streamSettings = {
  routePaths,
  heartbeatMs: duration({
    default: '15s',
    min: '10ms',
    max: '1h',
    description: 'How often a quiet stream sends a heartbeat, and the longest that a poll waits.',
  }),
  ssePreambleBytes: size({
    default: '0',
    max: '64KiB',
    description: 'Padding that opens each SSE stream, for a proxy that holds back the first bytes.',
  }),
  maxStreamsPerOwner: integer({
    description: 'Open streams and waiting requests per owner; 0 is no limit. 1000 with auth, otherwise no limit.',
  }),
  maxStreams: integer({ default: 50_000, min: 1, description: 'Open streams and waiting requests in all.' }),
  subscribeTimeoutMs: duration({
    default: '10s',
    min: '10ms',
    description: 'How long a WebSocket may stay open before its first subscription.',
  }),
  stallTimeoutMs: duration({
    default: '5m',
    min: '10ms',
    description: 'How long a client may leave its stream unread before it is cut off.',
  }),
  authRecheckMs: duration({
    default: '1m',
    min: '10ms',
    description: "How often an open stream's credential and access are checked again.",
  }),
};

export type StreamSettings = SettingValues<typeof streamSettings>;

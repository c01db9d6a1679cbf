import { duration } from '../setting-kinds.js';

export const streamSettings = {
  heartbeatMs: duration({
    default: '15s',
    min: '10ms',
    max: '1h',
    description: 'How often a quiet stream sends a heartbeat.',
  }),
};

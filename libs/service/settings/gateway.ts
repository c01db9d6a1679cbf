import { port, text } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { authSettings } from './auth.js';
import { commonSettings } from './common.js';
import { streamSettings } from './streams.js';

export const gatewaySettings = {
  port: port({ default: 8000, description: 'The port of the HTTP API.' }),
  host: text({
    default: '127.0.0.1',
    placeholder: 'address',
    description: 'The address to listen on. 0.0.0.0 is every one.',
  }),
  ...authSettings,
  ...streamSettings,
  ...commonSettings,
};

export type GatewaySettings = SettingValues<typeof gatewaySettings>;

import { parseDuration } from '../quantity.js';
import { port, text } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';

export const embeddedBrokerSettings = {
  dataDir: text({
    default: '.taskreel',
    placeholder: 'folder',
    description: 'Where the embedded broker keeps its data.',
  }),
  syncInterval: text({
    default: '1s',
    placeholder: 'duration|always',
    valid: (given) => given.toLowerCase() === 'always' || parseDuration(given) > 0,
    expected: '"always" or a duration such as 1s',
    description:
      'How often the embedded broker flushes to disk. A power cut can lose this much; a crash loses nothing.',
  }),
  natsServer: text({ placeholder: 'file', description: 'The nats-server program to run, 2.14 or later.' }),
};

export const brokerSettings = {
  port: port({ default: 4222, description: 'The loopback port of the embedded broker.' }),
  ...embeddedBrokerSettings,
};

export type BrokerSettings = SettingValues<typeof brokerSettings>;

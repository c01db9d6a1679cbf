import { DEFAULT_PREFIX } from '../../../protocol/fields.js';
import { duration, httpUrl, integer, list, port, size, text, toggle } from '../setting-kinds.js';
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
  prefix: text({
    default: DEFAULT_PREFIX,
    placeholder: 'path',
    valid: (path) => /^(\/[\w.~-]+)*\/?$/.test(path),
    expected: 'a path that begins with a slash, such as /api/v1',
    description: 'The path under which the API is served.',
  }),
  maxBodyBytes: size({ default: '8MiB', min: '1KiB', max: '256MiB', description: 'The largest JSON body.' }),
  maxDepth: integer({ default: 64, min: 2, max: 1000, description: 'How deeply a JSON body may nest.' }),
  maxAttachmentBytes: size({ default: '50MiB', min: '1', description: 'The largest attachment.' }),
  maxAttachments: integer({ default: 20, max: 1000, description: 'Attachments per task. 0 refuses uploads.' }),
  attachmentTypes: list({
    valid: (type) => /^[\w.+-]+\/([\w.+-]+|\*)$/.test(type),
    expected: 'a content type such as application/pdf or text/*',
    description: 'The content types that an attachment may declare. Any, unless set.',
  }),
  maxUnfinishedTasks: integer({
    default: 0,
    description: 'Unfinished tasks that one owner may have before creation answers 429. 0 is no limit.',
  }),
  maxSchedules: integer({ default: 100, max: 1000, description: 'Schedules that one owner may have. 0 allows none.' }),
  minScheduleIntervalMs: duration({
    default: '1m',
    description: 'A schedule whose ticks are closer than this is refused, unless an operator puts it.',
  }),
  maxStorageBytes: size({
    min: '1',
    description: "New tasks get 503 once storage reaches 90% of this, or of the NATS account's limit if that is lower.",
  }),
  maxWaitMs: duration({ default: '5m', max: '1h', description: 'The longest that `Prefer: wait` holds an answer.' }),
  requestTimeoutMs: duration({
    default: '10m',
    max: '1d',
    description: 'How long a client may take to send one request, uploads included. 0 is no limit.',
  }),
  mcp: toggle({ default: true, description: 'Serves the tasks that declare `mcp` as tools at /mcp.' }),
  mcpWaitMs: duration({
    default: '45s',
    max: '1h',
    description: "How long an MCP tool waits for its task before it gives the task's id.",
  }),
  mcpUrl: httpUrl({ description: 'The address of /mcp as hosts know it, if a proxy changes the host or path.' }),
  ...authSettings,
  ...streamSettings,
  ...commonSettings,
};

export type GatewaySettings = SettingValues<typeof gatewaySettings>;

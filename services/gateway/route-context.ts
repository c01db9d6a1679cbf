import type { GatewaySettings } from '../../libs/process/index.js';
import type { Store } from '../../libs/store/index.js';
import type { Access } from './auth/index.js';
import type { GatewayHooks } from './hooks.js';
import type { Metrics } from './metrics.js';
import type { SchemaCheck } from './schema-check.js';
import type { Streams } from './streams/index.js';

/** What the routes of one gateway share. */
export interface RouteContext {
  settings: GatewaySettings;
  hooks: GatewayHooks;
  store: Store;
  access: Access;
  streams: Streams;
  schemas: SchemaCheck;
  metrics: Metrics;
}

export interface TaskRoute {
  Params: { taskId: string };
}

import type { FastifyPluginAsync } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import {
  gatewaySettings,
  resolveSettings,
  startTelemetry,
  type GatewaySettings,
  type Logger,
} from '../../libs/process/index.js';
import { openStore } from '../../libs/store/index.js';
import { assertAuthConfigured } from './auth/index.js';
import { assertHookShapes, type GatewayHooks } from './hooks.js';
import { mountGateway } from './mount.js';

/** These belong to whoever owns the server and the process. */
type ServerSetting = 'port' | 'host' | 'healthPort' | 'healthHost' | 'graceMs' | 'requestTimeoutMs' | 'logLevel';

/** The settings and hooks of a gateway inside your own Fastify app. */
export interface GatewayPluginOptions extends Partial<Omit<GatewaySettings, ServerSetting>>, GatewayHooks {
  /** Also serves `/health`, `/ready`, `/metrics` and `/docs`, outside the prefix. */
  rootRoutes?: boolean;
  /** Also serves `/mcp` and its metadata, outside the prefix. Off unless true. */
  mcp?: boolean;
  /** For loopback only. With no auth configured, every caller is an operator. A foreign Host or Origin is refused. */
  dev?: boolean;
}

const plugin: FastifyPluginAsync<GatewayPluginOptions> = async (app, options) => {
  // Fastify keeps `logLevel` among a plugin's options for itself.
  const settings = resolveSettings(gatewaySettings, { ...options, logLevel: undefined, mcp: options.mcp ?? false });
  assertHookShapes(options);
  assertAuthConfigured(settings, options.dev ?? false, options.authContextResolver);
  const closing = new AbortController();
  app.addHook('onClose', async () => closing.abort());
  const logger = app.log as Logger;
  const telemetry = await startTelemetry({ service: 'gateway', logger, scraped: options.rootRoutes === true });
  app.addHook('onClose', () => telemetry.stop());
  const store = await openStore({ settings, logger, signal: closing.signal, telemetry });
  app.addHook('onClose', () => store.close());
  try {
    await mountGateway(app, { settings, hooks: options, store, dev: options.dev, rootRoutes: options.rootRoutes });
  } catch (error) {
    await store.close();
    throw error;
  }
};

/** The gateway inside a Fastify app. Registration waits for the broker, and closing the app closes the gateway. */
export const taskreelGateway = fastifyPlugin(plugin, { name: 'taskreel', fastify: '5.x' });

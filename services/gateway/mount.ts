import type { FastifyInstance } from 'fastify';
import type { GatewaySettings } from '../../libs/process/index.js';
import { observeInstallation, type Store } from '../../libs/store/index.js';
import type { HealthResponse, ReadinessResponse } from '../../protocol/health.js';
import { createAccess, registerTaskTokenRoute } from './auth/index.js';
import { registerBodyParsers } from './bodies/parsers.js';
import { registerConsole } from './routes/console.js';
import { replyWithError } from './error-reply.js';
import type { GatewayHooks } from './hooks.js';
import { toHttpError } from './http-error.js';
import { MCP_PATH, registerMcpMetadata, registerMcpRoute } from './mcp/routes.js';
import { Metrics } from './metrics.js';
import { brokerProbe, checkReadiness } from './readiness.js';
import type { RouteContext } from './route-context.js';
import { registerCallbackRoutes } from './routes/callbacks.js';
import { registerConversationRoutes } from './routes/conversations.js';
import { registerCreationRoutes } from './routes/creation.js';
import { registerDocs } from './routes/docs.js';
import { registerHistoryRoutes } from './routes/history.js';
import { registerInputRoutes } from './routes/inputs.js';
import { registerMetricsRoute } from './routes/metrics.js';
import { registerOperatorRoutes } from './routes/operator.js';
import { registerReadingRoutes } from './routes/reading.js';
import { registerScheduleRoutes } from './routes/schedules.js';
import { SchemaCheck } from './schema-check.js';
import { createStreams } from './streams/index.js';

const GAUGE_INTERVAL_MS = 1000;

export interface Mounting {
  settings: GatewaySettings;
  hooks: GatewayHooks;
  store: Store;
  dev: boolean | undefined;
  rootRoutes: boolean | undefined;
}

export function readinessOf(store: Store, hooks: GatewayHooks): Promise<ReadinessResponse> {
  return checkReadiness({ ...hooks.readinessProbes, broker: brokerProbe(store) });
}

/** Adds the gateway to an app. Its parsers, hooks and error handler stay inside its own scopes. */
export async function mountGateway(app: FastifyInstance, mounting: Mounting): Promise<void> {
  const { settings, hooks, store, dev } = mounting;
  const { authContextResolver, ownershipPolicy, diagnostics } = hooks;
  const access = createAccess({ settings, dev, store, authContextResolver, ownershipPolicy });
  const metrics = new Metrics(hooks.metrics, app.log, store.telemetry.metrics);
  const streams = createStreams({ settings, store, access, log: app.log, diagnostics, counters: metrics });
  observeInstallation(store, settings.maxStorageBytes);
  const context: RouteContext = { settings, hooks, store, access, streams, metrics, schemas: new SchemaCheck(app.log) };
  const prefix = settings.prefix.replace(/\/$/, '');

  async function registerApi(api: FastifyInstance): Promise<void> {
    registerCallbackRoutes(api, context);
    await api.register((scope) => registerCallerRoutes(scope, context));
  }

  // The guard adds a catch-all route for CORS preflights, so in a host app it must stay under the prefix.
  const [outer, inner] = mounting.rootRoutes ? ['', prefix] : [prefix, ''];
  await app.register(
    async (scope) => {
      await prepareScope(scope, context);
      await scope.register(registerApi, { prefix: inner });
      if (mounting.rootRoutes) registerMetricsRoute(scope, context);
      if (mounting.rootRoutes) await registerRootRoutes(scope, context, app.prefix + prefix);
    },
    { prefix: outer },
  );

  if (settings.mcp) {
    registerMcpMetadata(app, context);
    await app.register(
      async (scope) => {
        await prepareScope(scope, context);
        registerMcpRoute(scope, context);
      },
      { prefix: MCP_PATH },
    );
  }

  const timer = setInterval(() => {
    for (const [transport, open] of Object.entries(streams.stats().streams))
      metrics.gauge('open_streams', open, { transport });
  }, GAUGE_INTERVAL_MS).unref();
  app.addHook('onClose', async () => clearInterval(timer));
}

async function prepareScope(scope: FastifyInstance, { settings, access, metrics }: RouteContext): Promise<void> {
  registerBodyParsers(scope, settings);
  scope.setErrorHandler((error, request, reply) => {
    metrics.count('request_errors', { code: toHttpError(error).code });
    replyWithError(error, request, reply);
  });
  await access.guard(scope);
}

async function registerCallerRoutes(api: FastifyInstance, context: RouteContext): Promise<void> {
  api.addHook('onRequest', context.access.authenticate);
  api.addHook('onRequest', (_request, reply, done) => {
    reply.header('cache-control', 'no-store');
    done();
  });
  registerCreationRoutes(api, context);
  registerReadingRoutes(api, context);
  registerInputRoutes(api, context);
  registerConversationRoutes(api, context);
  registerHistoryRoutes(api, context);
  registerScheduleRoutes(api, context);
  registerTaskTokenRoute(api, context.access);
  await api.register(async (scope) => registerOperatorRoutes(scope, context));
  await context.streams.register(api);
}

async function registerRootRoutes(
  root: FastifyInstance,
  { store, hooks }: RouteContext,
  apiPrefix: string,
): Promise<void> {
  root.get('/health', async (): Promise<HealthResponse> => ({ status: 'ok' }));
  root.get('/ready', async (_request, reply): Promise<ReadinessResponse> => {
    const readiness = await readinessOf(store, hooks);
    reply.code(readiness.status === 'ready' ? 200 : 503).header('cache-control', 'no-store');
    return readiness;
  });
  registerConsole(root, apiPrefix);
  await root.register((scope) => registerDocs(scope, apiPrefix));
}

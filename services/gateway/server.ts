import Fastify, { LogController, type FastifyBaseLogger, type FastifyInstance } from 'fastify';
import {
  explainListenError,
  gatewaySettings,
  startService,
  type GatewaySettings,
  type Readiness,
  type RunningService,
  type ServiceOptions,
} from '../../libs/process/index.js';
import { openStore } from '../../libs/store/index.js';
import { assertAuthConfigured } from './auth/index.js';
import { replyRouteNotFound, replyWithError } from './error-reply.js';
import { assertHookShapes, type GatewayHooks } from './hooks.js';
import { HttpError } from './http-error.js';
import { mountGateway, readinessOf } from './mount.js';
import type { GatewayPluginOptions } from './plugin.js';

/** Node's limit on a request's head is then the only one, and each route judges its own ids. */
const MAX_PARAM_LENGTH = 16 * 1024;
const IDLE_SWEEP_MS = 20;

/** The settings and hooks of `startGateway`. */
export type GatewayOptions = ServiceOptions<GatewaySettings> & GatewayHooks & Pick<GatewayPluginOptions, 'dev'>;

/** A gateway that listens at `url`. */
export interface RunningGateway extends RunningService {
  /** Such as `http://127.0.0.1:8000`. */
  url: string;
}

/** The gateway as a server of its own. It listens once it has reached the broker. */
export function startGateway(options: GatewayOptions = {}): Promise<RunningGateway> {
  return startService('gateway', gatewaySettings, options, async ({ settings, logger, signal, telemetry }) => {
    assertHookShapes(options);
    assertAuthConfigured(settings, options.dev ?? false, options.authContextResolver);
    const store = await openStore({ settings, logger, signal, telemetry });
    const app = createApp(settings, logger);
    const stop = (): Promise<void> => closeApp(app, settings.graceMs).finally(() => store.close());

    async function ready(): Promise<Readiness> {
      const { status, details } = await readinessOf(store, options);
      const checks = Object.entries(details).map(([name, probe]) => [
        name,
        probe.ready ? 'ok' : (probe.reason ?? 'not ready'),
      ]);
      return { ready: status === 'ready', checks: Object.fromEntries(checks) };
    }

    const { host, port } = settings;
    try {
      await mountGateway(app, { settings, hooks: options, store, dev: options.dev, rootRoutes: true });
      return { url: await app.listen({ host, port }), ready, stop };
    } catch (error) {
      await stop();
      throw explainListenError(error, host, port, '--port');
    }
  });
}

function createApp({ requestTimeoutMs }: GatewaySettings, logger: FastifyBaseLogger): FastifyInstance {
  const app = Fastify({
    loggerInstance: logger,
    // At thousands of tasks a second, a logger and two lines for each request would cost more than the task.
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (parent) => parent,
    requestTimeout: requestTimeoutMs,
    // The store stays open until the last request is answered.
    return503OnClosing: false,
    routerOptions: { maxParamLength: MAX_PARAM_LENGTH, ignoreTrailingSlash: true },
    frameworkErrors: (cause, request, reply) => {
      replyWithError(
        new HttpError('INVALID_REQUEST', 'The path is not valid percent-encoded UTF-8.', { cause }),
        request,
        reply,
      );
    },
  });
  app.removeAllContentTypeParsers();
  return app.setErrorHandler(replyWithError).setNotFoundHandler(replyRouteNotFound);
}

/** Lets requests in progress finish for the grace period, and closes each connection as it falls idle. */
async function closeApp(app: FastifyInstance, graceMs: number): Promise<void> {
  const sweep = setInterval(() => app.server.closeIdleConnections(), IDLE_SWEEP_MS);
  const deadline = setTimeout(() => app.server.closeAllConnections(), graceMs);
  try {
    await app.close();
  } finally {
    clearInterval(sweep);
    clearTimeout(deadline);
  }
}

import { setImmediate } from 'node:timers/promises';
import type { FastifyBaseLogger, FastifyInstance, FastifyRequest } from 'fastify';
import { pathsOf, type StreamSettings } from '../../../libs/process/index.js';
import type { Store } from '../../../libs/store/index.js';
import type { Access } from '../auth/index.js';
import type { Metrics } from '../metrics.js';
import { Diagnostics, type Transport, type TransportDiagnosticsSink } from './diagnostics.js';
import { EndWait } from './end-wait.js';
import { OpenStreams, type StreamContext } from './open-streams.js';
import { pollEvents } from './polling.js';
import { PollsPastEnd } from './polls-past-end.js';
import { streamEvents } from './sse.js';
import { Tails } from './tails.js';
import { registerWebSocketRoute } from './websocket-route.js';

export type { TransportDiagnosticsSink };

const MAX_TICK_MS = 250;

export interface StreamsOptions {
  settings: StreamSettings;
  store: Store;
  access: Access;
  log: FastifyBaseLogger;
  diagnostics?: TransportDiagnosticsSink;
  counters: Metrics;
}

export interface Streams {
  /** Adds polling, SSE and WebSocket to a scope that authenticates its callers. */
  register(api: FastifyInstance): Promise<void>;
  /** Call this before creating the task, and `close` the result whatever happens. */
  waitForEnd(request: FastifyRequest, taskId: string, hears: 'events' | 'end'): Pick<EndWait, 'ended' | 'close'>;
  /** Requests that wait for a task's end count as polls. */
  stats(): { tails: number; streams: Record<Transport, number> };
}

export function createStreams({ settings, store, access, log, diagnostics, counters }: StreamsOptions): Streams {
  const tails = new Tails(store, log);
  const open = new OpenStreams(settings, access);
  const { metrics } = store.telemetry;
  const context: StreamContext = {
    settings,
    access,
    log,
    tails,
    endNotices: store.endNotices,
    open,
    pollsPastEnd: new PollsPastEnd(),
    diagnostics: new Diagnostics(diagnostics, log, counters, metrics),
  };
  metrics?.observe('open_streams', (report) => {
    for (const [transport, count] of Object.entries(open.count())) report(count, { transport });
  });
  metrics?.observe('slow_clients', (report) => {
    for (const [transport, count] of Object.entries(open.count('slow'))) report(count, { transport });
  });

  async function routes(scope: FastifyInstance): Promise<void> {
    const tick = (): void => {
      const now = performance.now();
      open.tick(now);
      tails.tick(now);
    };
    const timer = setInterval(tick, Math.min(MAX_TICK_MS, settings.heartbeatMs / 4)).unref();
    const stopListening = store.onReconnect(() => tails.doubtAll());
    scope.addHook('preClose', async () => {
      clearInterval(timer);
      stopListening();
      open.close();
      // Lets the answers leave, so that the server finds their connections idle and closes them.
      await setImmediate();
    });

    const options = { config: { taskToken: true }, exposeHeadRoute: false };
    type Route = { Params: { taskId: string }; Querystring: Record<string, unknown> };
    for (const path of pathsOf('pollEvents', settings.routePaths)) {
      scope.get<Route>(path, options, (request, reply) => pollEvents(context, request, reply));
    }
    for (const path of pathsOf('streamEvents', settings.routePaths)) {
      scope.get<Route>(path, options, (request, reply) => streamEvents(context, request, reply));
    }
    await registerWebSocketRoute(scope, context);
  }

  return {
    register: async (api) => {
      await api.register(routes);
    },
    waitForEnd: (request, taskId, hears) => new EndWait(context, request, taskId, hears),
    stats: () => ({ tails: tails.size, streams: open.count() }),
  };
}

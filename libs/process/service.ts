import { startHealthServer, type HealthServer, type Readiness } from './health-server.js';
import { createLogger, type Logger } from './logger.js';
import { resolveSettings, type SettingValues } from './setting.js';
import { commonSettings } from './settings/common.js';
import { startTelemetry, type Telemetry } from './telemetry/telemetry.js';

/** What every service's start function resolves to. */
export interface RunningService {
  ready(): Promise<Readiness>;
  /** Ends within the grace period and leaves no timer or socket behind. It may be called more than once. */
  stop(): Promise<void>;
}

export type ServiceOptions<Settings> = Partial<Settings> & {
  /** Replaces the default, which writes JSON to standard output. */
  logger?: Logger;
  /** Gives up starting, which otherwise waits for the broker for ever. */
  signal?: AbortSignal;
};

export interface ServiceContext<Settings> {
  settings: Settings;
  logger: Logger;
  signal: AbortSignal | undefined;
  telemetry: Telemetry;
}

/** Does what all services do around their own start: settings, logger, telemetry, health port, and a stop that runs once. */
export async function startService<Table extends typeof commonSettings, Service extends RunningService>(
  name: string,
  table: Table,
  options: ServiceOptions<SettingValues<NoInfer<Table>>> & ServiceOptions<SettingValues<typeof commonSettings>>,
  start: (context: ServiceContext<SettingValues<Table>>) => Promise<Service>,
): Promise<Service> {
  const settings = resolveSettings(table, options);
  const { logLevel, healthHost, healthPort } = resolveSettings(commonSettings, options);
  const logger = options.logger ?? createLogger({ service: name, level: logLevel });

  let service: Service | undefined;
  let stopping: Promise<void> | undefined;
  const ready = async (): Promise<Readiness> =>
    service && !stopping ? service.ready() : { ready: false, checks: { service: service ? 'stopping' : 'starting' } };

  // A gateway also serves /metrics on its own port.
  const telemetry = await startTelemetry({
    service: name,
    logger,
    scraped: healthPort !== undefined || name === 'gateway',
  });
  telemetry.metrics?.observe('ready', async (report) => {
    // This stands if the check takes too long.
    report(0, {});
    if ((await ready()).ready) report(1, {});
  });

  let health: HealthServer | undefined;
  const close = (): Promise<unknown> => Promise.all([health?.close(), telemetry.stop()]);
  try {
    // It listens first, so that a service that is waiting for its broker is not restarted as dead.
    if (healthPort !== undefined) health = await startHealthServer(healthHost, healthPort, ready, telemetry);
    const started = await start({ settings, logger, signal: options.signal, telemetry });
    service = started;
    return { ...started, ready, stop: () => (stopping ??= started.stop().finally(close)) };
  } catch (error) {
    await close();
    throw error;
  }
}

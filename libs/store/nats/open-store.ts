import type { NatsConnection } from '@nats-io/transport-node';
import { FormatError } from '../../core/errors.js';
import type { Logger } from '../../process/logger.js';
import { SettingError } from '../../process/setting.js';
import type { Telemetry } from '../../process/telemetry/telemetry.js';
import { connectToNats, type ConnectionSettings } from './connection.js';
import { NatsBroker } from './nats-broker.js';
import { retryWhileUnavailable } from '../retrying.js';
import { Store } from '../store.js';

export interface StoreOptions {
  settings: ConnectionSettings & { replicas: number };
  logger: Logger;
  /** Gives up waiting for the broker. */
  signal?: AbortSignal;
  telemetry?: Telemetry;
}

/** Connects, sets up what is missing, and reconnects for ever. */
export async function openStore({ settings, logger, signal, telemetry }: StoreOptions): Promise<Store> {
  const connection = await connectToNats(settings, logger, signal);
  const batchConnection = await connectToNats(settings, logger, signal).catch(async (error: unknown) => {
    await connection.close();
    throw error;
  });
  const broker = new NatsBroker(connection, batchConnection, settings.replicas);
  const store = new Store(broker, settings.namespace, telemetry);
  const setUp = (abort?: AbortSignal): Promise<void> => {
    let failures = 0;
    return retryWhileUnavailable(
      () => store.setUp((message) => logger.info(message)),
      (error) => {
        if (++failures === 10) logger.warn(`Waiting for JetStream: ${error.message}`);
        return connection.isClosed() || abort?.aborted === true;
      },
    );
  };
  void followStatus(connection, broker, logger);
  try {
    checkServer(connection, logger);
    await setUp(signal);
  } catch (error) {
    await store.close();
    signal?.throwIfAborted();
    throw error instanceof FormatError ? new SettingError(error.message) : error;
  }
  // The broker may have come back empty.
  broker.onReconnect(() => {
    setUp().catch((error: Error) => connection.isClosed() || logger.error(error.message));
  });
  return store;
}

async function followStatus(connection: NatsConnection, broker: NatsBroker, logger: Logger): Promise<void> {
  for await (const status of connection.status()) {
    if (status.type === 'disconnect') {
      broker.disconnected();
      if (!connection.isClosed()) logger.warn(`Lost the connection to NATS at ${status.server}; reconnecting.`);
    } else if (status.type === 'reconnect') {
      broker.reconnected();
      logger.info(`Reconnected to NATS at ${status.server}.`);
    } else if (status.type === 'error') logger.error(`NATS reported: ${status.error.message}`);
  }
}

function checkServer({ info }: NatsConnection, logger: Logger): void {
  const version = info?.version ?? '0';
  const isBelow = (least: string): boolean => version.localeCompare(least, 'en', { numeric: true }) < 0;
  if (isBelow('2.14')) throw new SettingError(`NATS ${version} is too old: Taskreel needs 2.14 or later.`);
  if (!info?.jetstream) throw new SettingError('The NATS server runs without JetStream. Start it with -js.');
  if (isBelow('2.14.4')) logger.warn(`NATS ${version} is fine for development. Use 2.14.4 or later in production.`);
}

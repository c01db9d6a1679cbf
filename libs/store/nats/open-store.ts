import type { NatsConnection } from '@nats-io/transport-node';
import { FormatError } from '../../core/errors.js';
import type { Logger } from '../../process/logger.js';
import { SettingError } from '../../process/setting.js';
import type { Telemetry } from '../../process/telemetry/telemetry.js';
import { connectToNats, type ConnectionSettings } from './connection.js';
import { leaveCutOffServers } from './cut-off-server.js';
import { NatsBroker } from './nats-broker.js';
import { checkRequirements, type Finding } from './requirements.js';
import { BrokerLimitError, BrokerUnavailableError } from '../broker.js';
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
  const broker = new NatsBroker(connection, batchConnection, settings.replicas, {
    domain: settings.natsDomain,
    namespace: settings.namespace,
    scratch: () => store.blobs.scratch(),
    warn: (message) => logger.warn(message),
  });
  const store: Store = new Store(broker, settings.namespace, telemetry);
  const patiently = <Result>(action: () => Promise<Result>, starting: boolean): Promise<Result> => {
    let failures = 0;
    return retryWhileUnavailable(action, (error) => {
      if (starting && (error instanceof BrokerLimitError || signal?.aborted)) return true;
      if (++failures === 10) logger.warn(`Waiting for JetStream: ${error.message}`);
      return connection.isClosed();
    });
  };
  const setUp = (): Promise<void> => store.setUp((message) => logger.info(message));
  const check = async (): Promise<{ findings: Finding[] }> => {
    // The client forgets what it knew of a server when it loses it.
    if (!connection.info) throw new BrokerUnavailableError('NATS is not connected.');
    return checkRequirements({ ...settings, api: broker.api, server: connection.info });
  };
  void followStatus(connection, broker, logger);
  for (const each of [connection, batchConnection]) {
    void leaveCutOffServers(each, settings, (message) => logger.warn(message));
  }
  try {
    // Before anything is changed: an upgrade that met a limit halfway would have shut out the older services already.
    const { findings } = await patiently(check, true);
    const problems = findings.filter(({ level }) => level === 'problem');
    if (problems.length > 0) throw new SettingError(problems.map(({ message }) => message).join(' '));
    for (const { message } of findings) logger.warn(message);
    await patiently(setUp, true);
  } catch (error) {
    await store.close();
    signal?.throwIfAborted();
    throw error instanceof FormatError || error instanceof BrokerLimitError ? new SettingError(error.message) : error;
  }
  // The broker may have come back empty.
  broker.onReconnect(() => {
    patiently(setUp, false).catch((error: Error) => connection.isClosed() || logger.error(error.message));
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

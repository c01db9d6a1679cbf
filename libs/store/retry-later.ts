import type { Logger } from '../process/logger.js';
import { BrokerUnavailableError, type Delivery } from './broker.js';

const MAX_BROKER_DELAY_MS = 2000;
const MAX_DELAY_MS = 60_000;

/** Sends back a delivery that could not be handled, so that it blocks no other. A fault of ours is reported each time. */
export function retryLater(delivery: Delivery, error: unknown, logger: Logger, fields?: object): void {
  const passing = error instanceof BrokerUnavailableError;
  const delayMs = Math.min(passing ? MAX_BROKER_DELAY_MS : MAX_DELAY_MS, 100 * 2 ** delivery.count);
  const { subject, sequence, count } = delivery;
  const level = passing ? (count % 30 === 5 ? 'warn' : 'debug') : 'error';
  logger[level](
    { ...fields, err: error, subject, sequence, count },
    'A record could not be handled, and will be retried.',
  );
  delivery.retry(delayMs);
}

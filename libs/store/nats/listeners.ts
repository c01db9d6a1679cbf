import { createInbox, type NatsConnection } from '@nats-io/transport-node';
import { BrokerUnavailableError } from '../broker.js';
import { statusOf } from './message.js';

const NO_RESPONDERS = 503;

/** NATS says "no responders" before it answers the next ping, so silence up to then means that someone listens. */
export async function hasListeners(connection: NatsConnection, subject: string): Promise<boolean> {
  let heard = true;
  const replies = connection.subscribe(createInbox(), {
    callback: (error, message) => void (heard &&= error !== null || statusOf(message) !== NO_RESPONDERS),
  });
  try {
    connection.publish(subject, '', { reply: replies.getSubject() });
    await connection.flush();
    return heard;
  } catch (cause) {
    throw new BrokerUnavailableError('The connection to NATS was lost.', { cause });
  } finally {
    replies.unsubscribe();
  }
}

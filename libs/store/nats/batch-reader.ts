import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { Outbox } from './outbox.js';
import { Requests } from './requests.js';

/**
 * A connection for batch reads alone. NATS takes nothing else from a connection while it serves one, so on the main
 * connection a read through cold blocks would hold up every write of the service.
 */
export class BatchReader {
  private readonly requests: Requests;

  constructor(
    private readonly connection: NatsConnection,
    /** Stands in while this connection is down, so that only the main one decides whether a service works. */
    private readonly main: Requests,
  ) {
    this.requests = new Requests(connection, new Outbox(connection));
    void this.followStatus();
  }

  read(subject: string, request: string): Promise<Msg[]> {
    return this.requests.many(subject, request).catch((error: unknown) => {
      if (this.requests.connected) throw error;
      return this.main.many(subject, request);
    });
  }

  close(): Promise<void> {
    this.requests.close();
    return this.connection.close();
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.connection.status()) {
      if (type === 'disconnect') this.requests.disconnected();
      else if (type === 'reconnect') this.requests.connected = true;
    }
  }
}

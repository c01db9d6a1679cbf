import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { Outbox } from './outbox.js';
import { Requests } from './requests.js';

/**
 * A connection for reads that may take long. NATS takes nothing else from a connection while it serves one, so on the
 * main connection a read through cold blocks, or one that waits for a sync, would hold up every write of the service.
 */
export class BatchReader {
  private readonly requests: Requests;

  constructor(
    private readonly connection: NatsConnection,
    /** Stands in while this connection is down, so that only the main one decides whether a service works. */
    private readonly main: Requests,
  ) {
    this.requests = new Requests(connection, new Outbox(connection), main.failed);
    void this.followStatus();
  }

  read(subject: string, request: string): Promise<Msg[]> {
    return this.onEither((requests) => requests.many(subject, request));
  }

  one(subject: string, request: string): Promise<Msg> {
    return this.onEither((requests) => requests.one(subject, request));
  }

  close(): Promise<void> {
    this.requests.close();
    return this.connection.close();
  }

  private onEither<Answer>(ask: (requests: Requests) => Promise<Answer>): Promise<Answer> {
    return ask(this.requests).catch((error: unknown) => {
      if (this.requests.connected) throw error;
      return ask(this.main);
    });
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.connection.status()) {
      if (type === 'disconnect') this.requests.disconnected();
      else if (type === 'reconnect') this.requests.connected = true;
    }
  }
}

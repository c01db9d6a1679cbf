import { API_CODES } from './api-error.js';
import type { JetStreamApi } from './api.js';

const MAX_WAITING = 100_000;
const NO_SUCH_MESSAGE = { seq: Number.MAX_SAFE_INTEGER };

/** `synced` is false if the broker did not say, so the message may be lost. */
type Receive = (synced: boolean) => void;

/**
 * A lone server hands on a batch's messages just before it syncs them, so a power cut could lose what a client has seen
 * or a worker has claimed. It answers no read of the stream until that sync, so such messages wait here for one read.
 */
export class SyncWait {
  private readonly streams = new Map<string, Receive[]>();

  constructor(private readonly api: JetStreamApi) {}

  /** Keeps the order of one stream's messages. */
  pass(stream: string, batched: boolean, receive: Receive): void {
    const waiting = this.streams.get(stream);
    if (!waiting) return batched ? void this.drain(stream, [receive]) : receive(true);
    if (waiting.length < MAX_WAITING) waiting.push(receive);
    else receive(false);
  }

  private async drain(stream: string, waiting: Receive[]): Promise<void> {
    this.streams.set(stream, waiting);
    try {
      // Lets in the rest of what arrived with the first.
      await Promise.resolve();
      while (waiting.length > 0) {
        const round = waiting.splice(0);
        const synced = await this.isSynced(stream);
        // After a lost connection, a later answer could come from a server that has started anew.
        for (const receive of synced ? round : round.concat(waiting.splice(0))) receive(synced);
      }
    } finally {
      this.streams.delete(stream);
    }
  }

  private isSynced(stream: string): Promise<boolean> {
    return this.api.call(`STREAM.MSG.GET.${stream}`, NO_SUCH_MESSAGE, [API_CODES.noMessage]).then(
      () => true,
      () => false,
    );
  }
}

import { BrokerUnavailableError, StorageFullError } from '../broker.js';
import { API_CODES, isAlreadyRemoved, type ApiError } from './api-error.js';
import type { JetStreamApi } from './api.js';
import type { Requests } from './requests.js';
import { isOwnStream, listed } from './requirements.js';

const FRESH_MS = 1000;
const NO_SUCH_MESSAGE = JSON.stringify({ seq: Number.MAX_SAFE_INTEGER, no_erase: true });

/**
 * After one failed write to its disk, a stream takes no more until NATS restarts. It still serves reads, and leaves each
 * write unanswered. Only a delete gives the reason, so this asks each stream to delete a message that it never had.
 */
export class DiskWatch {
  /** What the last look found. */
  fault: BrokerUnavailableError | undefined;
  private looking: Promise<void> | undefined;
  private lookedAt = -Infinity;

  constructor(
    private readonly api: JetStreamApi,
    private readonly requests: Requests,
    private readonly namespace: string,
    private readonly warn: ((message: string) => void) | undefined,
  ) {
    const explain = (): Error | undefined => {
      void this.look();
      return this.fault;
    };
    requests.explainSilence = explain;
  }

  /** Never rejects: if NATS does not answer, what was known stands. */
  look(): Promise<void> {
    if (performance.now() - this.lookedAt < FRESH_MS) return Promise.resolve();
    return (this.looking ??= this.askStreams()
      .catch(() => undefined)
      .finally(() => {
        this.looking = undefined;
        this.lookedAt = performance.now();
      }));
  }

  reconnected(): void {
    this.fault = undefined;
    this.lookedAt = -Infinity;
  }

  private async askStreams(): Promise<void> {
    const streams = (await listed<string>(this.api, 'STREAM.NAMES')).filter((name) =>
      isOwnStream(this.namespace, name),
    );
    const faults = await Promise.all(streams.map((stream) => this.ask(stream)));
    const fault = faults.find((found) => found !== undefined);
    if (fault && !this.fault) this.warn?.(fault.message);
    this.fault = fault;
  }

  private async ask(stream: string): Promise<BrokerUnavailableError | undefined> {
    const reply = await this.requests.one(`${this.api.prefix}STREAM.MSG.DELETE.${stream}`, NO_SUCH_MESSAGE);
    const { error } = reply.json<{ error?: ApiError }>();
    if (error?.err_code !== API_CODES.deleteFailed || isAlreadyRemoved(error)) return undefined;
    // Go words a file's error as "write <path>: <cause>". The path is not for the API's callers.
    const cause = /[/\\].*: (.+)$/.exec(error.description)?.[1];
    if (cause === undefined) return undefined;
    const message = `NATS could not write to its disk (${cause}), and takes no writes to ${stream} until it is restarted.`;
    return /space|quota/i.test(cause) ? new StorageFullError(message) : new BrokerUnavailableError(message);
  }
}

import { formatBytes } from '../../protocol/format-bytes.js';
import { StorageFullError, type Broker } from './broker.js';

const FRESH_MS = 1000;
/** The rest is left for the tasks that are already running. */
export const NEARLY_FULL = 0.9;

export class StorageGauge {
  private usage: Promise<{ usedBytes: number; limitBytes?: number }> | undefined;
  private readAt = 0;

  constructor(private readonly broker: Broker) {}

  /** Throws `StorageFullError` near the smaller of `maxBytes` and the NATS account's limit. */
  async assertRoom(maxBytes = Infinity): Promise<void> {
    if (!this.usage || Math.abs(Date.now() - this.readAt) > FRESH_MS) {
      this.readAt = Date.now();
      // If the broker cannot say, the write itself finds out.
      this.usage = this.broker.usage().catch(() => ({ usedBytes: 0 }));
    }
    const { usedBytes, limitBytes = Infinity } = await this.usage;
    const limit = Math.min(maxBytes, limitBytes);
    if (usedBytes < limit * NEARLY_FULL) return;
    throw new StorageFullError(
      `Storage is nearly full: ${formatBytes(usedBytes)} of ${formatBytes(limit)} is used. New tasks are refused until ` +
        'retention frees some or the limit is raised.',
    );
  }
}

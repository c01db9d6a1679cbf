import type { Logger } from '../../libs/process/index.js';
import {
  BrokerUnavailableError,
  EVERY_SUBJECT,
  readBucket,
  type Followed,
  type Store,
  type Stored,
} from '../../libs/store/index.js';

const PASS_EVERY_MS = 1000;
const NUDGE_MS = 25;
const AFTER_FAULT_MS = 30_000;

/**
 * Reads a bucket in pages from a stored position, for the search index. Starting from nothing is how tasks that were
 * stored before the index get into it. Several copies share the position, and at worst repeat a page.
 */
export class Follower {
  private timer: NodeJS.Timeout | undefined;
  private passing: Promise<void> | undefined;
  private nudged = false;
  private stopped = false;
  private lastSeen: number | undefined;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
    private readonly bucket: Followed,
    private readonly handle: (store: Store, page: Stored[]) => Promise<void>,
    /** Stays one pass behind. A record that is overwritten within that time is never read, as with a quick task's first. */
    private readonly trailing: boolean,
  ) {
    this.passAfter(0);
  }

  /** Something was written, so the next pass comes soon. */
  nudge(): void {
    if (this.nudged) return;
    this.nudged = true;
    if (!this.passing) this.passAfter(NUDGE_MS);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.passing;
  }

  private passAfter(delayMs: number): void {
    clearTimeout(this.timer);
    if (this.stopped) return;
    this.timer = setTimeout(() => {
      this.nudged = false;
      this.passing = this.pass().then(
        () => this.rest(this.nudged ? NUDGE_MS : PASS_EVERY_MS),
        (error: unknown) => {
          if (error instanceof BrokerUnavailableError) return this.rest(PASS_EVERY_MS);
          this.logger.error({ err: error }, 'The search index could not be brought up to date.');
          this.rest(AFTER_FAULT_MS);
        },
      );
    }, delayMs);
  }

  private rest(ms: number): void {
    this.passing = undefined;
    this.passAfter(ms);
  }

  private async pass(): Promise<void> {
    const { store, bucket } = this;
    const { name } = store.names[bucket];
    const newest = (await store.broker.last(name, EVERY_SUBJECT))?.sequence ?? 0;
    const upTo = this.trailing ? Math.min(newest, this.lastSeen ?? newest) : newest;
    this.lastSeen = newest;
    if (upTo === 0) return;
    let from = await store.search.position(bucket);
    for await (const page of readBucket(store.broker, name, from + 1, upTo)) {
      if (this.stopped) return;
      const reached = page.at(-1)?.sequence ?? upTo;
      await this.handle(store, page);
      // Another copy has got further, or the index was purged.
      if (!(await store.search.advance(bucket, from, reached))) return;
      from = reached;
    }
    if (from < upTo) await store.search.advance(bucket, from, upTo);
  }
}

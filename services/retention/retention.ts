import { within, type Logger, type RetentionSettings } from '../../libs/process/index.js';
import { BrokerUnavailableError, type Store } from '../../libs/store/index.js';
import type { Counted } from './counts.js';
import { dropSegments, rotateSegments, type SegmentSettings } from './segments.js';
import { sweepPage, type Sweep } from './sweep.js';
import { sweepsOf, type SweepSettings } from './sweeps.js';
import { VersionSweep } from './versions.js';

const IDLE_MS = 1000;
const DROP_EVERY_MS = 30_000;
const OVERDUE_MS = 5000;
const REPORT_EVERY_MS = 60_000;

type Settings = SweepSettings & SegmentSettings & Pick<RetentionSettings, 'graceMs'>;

/** Every step is idempotent, so several copies only repeat each other. It does not close the store. */
export class Retention {
  /** Since this copy started. */
  readonly counts: Partial<Record<Counted, number>> = {};
  healthy = true;
  private readonly sweeps: Sweep[];
  private readonly versions: VersionSweep;
  private timer: NodeJS.Timeout | undefined;
  private passing: Promise<void> = Promise.resolve();
  private stopped = false;
  private droppedAt = 0;
  private timersFrom = 1;
  private reportedAt = 0;
  private unreported = false;

  constructor(
    private readonly store: Store,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {
    this.sweeps = sweepsOf(store, settings, this.count);
    this.versions = new VersionSweep(store, settings.taskRetentionMs, this.count);
  }

  start(): void {
    const startedAt = Date.now();
    this.passing = this.pass().then((more) => {
      if (this.stopped) return;
      // Resting for as long as the pass took leaves the broker at least half its time for live tasks.
      const restMs = more ? Date.now() - startedAt : Math.min(IDLE_MS, this.settings.taskRetentionMs);
      this.timer = setTimeout(() => this.start(), restMs);
    });
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await within(this.settings.graceMs, this.passing);
    this.report();
  }

  private readonly count = (what: Counted): void => {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
    this.store.telemetry.metrics?.count('retention', { action: what });
    this.unreported = true;
  };

  /** Resolves true if more is due. One job's failure does not keep the others from freeing space. */
  private async pass(): Promise<boolean> {
    const { store, settings, logger, count } = this;
    const jobs: (() => Promise<boolean | void>)[] = this.sweeps.map((sweep) => () => sweepPage(store, sweep, logger));
    jobs.push(() => this.versions.advance());
    jobs.push(() => rotateSegments(store, settings, count));
    jobs.push(async () => {
      this.timersFrom = await store.work.rearmOverdue(this.timersFrom, Date.now() - OVERDUE_MS);
    });
    if (Date.now() - this.droppedAt >= Math.min(DROP_EVERY_MS, settings.taskRetentionMs)) {
      this.droppedAt = Date.now();
      jobs.push(() => dropSegments(store, settings, count));
    }
    let more = false;
    let failed = false;
    for (const job of jobs) {
      try {
        if (!this.stopped && (await job())) more = true;
      } catch (error) {
        if (!(error instanceof BrokerUnavailableError)) logger.error({ err: error }, 'A retention job failed.');
        else if (this.healthy && !failed && !this.stopped) logger.warn(`Retention is held up: ${error.message}`);
        failed = true;
      }
    }
    this.healthy = !failed;
    if (Date.now() - this.reportedAt >= REPORT_EVERY_MS) this.report();
    return more;
  }

  private report(): void {
    if (!this.unreported) return;
    this.logger.info(this.counts, 'Retention counts since this copy started.');
    this.reportedAt = Date.now();
    this.unreported = false;
  }
}

import { hashOf, newestOf } from '../../libs/core/index.js';
import { EVERY_SUBJECT, readThrough, type ServedType, type Store } from '../../libs/store/index.js';
import type { Count } from './counts.js';

const LOOK_EVERY_MS = 60_000;
const SCAN_EVERY_MS = 6 * 3_600_000;
const PAGE_MESSAGES = 200;

const keyOf = ({ type, version }: { type: string; version: string }): string => hashOf(type, version);

/**
 * Removes the versions of task types that have had no worker for the retention period and have no task, with their
 * consumers, of which NATS allows only so many. A type's newest version stays, so that tasks can wait for its workers.
 */
export class VersionSweep {
  private lookedAt = 0;
  private scannedAt = 0;
  /** Only the records say which versions have tasks. They are read a page in each pass, and seldom. */
  private scan: { unused: Map<string, ServedType>; from: number } | undefined;

  constructor(
    private readonly store: Store,
    private readonly retentionMs: number,
    private readonly count: Count,
  ) {}

  /** Resolves true if more is due. */
  async advance(): Promise<boolean> {
    if (!this.scan && this.hasPassed(this.lookedAt, LOOK_EVERY_MS)) await this.look();
    const { scan, store } = this;
    if (!scan) return false;
    const { broker, names, tasks } = store;
    // To the very end, since a record that is rewritten moves there.
    const last = (await broker.last(names.registry.name, EVERY_SUBJECT))?.sequence ?? 0;
    for await (const page of readThrough(broker, names.registry.name, EVERY_SUBJECT, scan.from, last, PAGE_MESSAGES)) {
      for (const stored of page) scan.unused.delete(keyOf(tasks.decode(stored)));
      scan.from = (page.at(-1)?.sequence ?? last) + 1;
      if (scan.unused.size > 0 && scan.from <= last) return true;
      break;
    }
    this.scan = undefined;
    await this.remove([...scan.unused.values()]);
    return false;
  }

  private hasPassed(since: number, periodMs: number): boolean {
    return Date.now() - since >= Math.min(periodMs, this.retentionMs);
  }

  private async look(): Promise<void> {
    const { catalog } = this.store;
    const now = (this.lookedAt = Date.now());
    const due: ServedType[] = [];
    for (const versions of (await catalog.view()).types.values()) {
      const newest = newestOf(versions);
      for (const version of versions) {
        const { idleSince } = version;
        const isIdle = version.workers === 0 && version !== newest;
        if (isIdle !== (idleSince !== undefined)) await catalog.markIdle(version, isIdle ? now : undefined);
        else if (idleSince !== undefined && now - idleSince >= this.retentionMs) due.push(version);
      }
    }
    if (due.length === 0 || !this.hasPassed(this.scannedAt, SCAN_EVERY_MS)) return;
    this.scannedAt = now;
    this.scan = { unused: new Map(due.map((version) => [keyOf(version), version])), from: 1 };
  }

  private async remove(versions: ServedType[]): Promise<void> {
    const { catalog, work } = this.store;
    for (const version of versions) {
      // A worker that starts meanwhile rewrites the record, which then stays, and makes its consumer again.
      if (await catalog.removeIdle(version, () => work.removeConsumer(version.type, version.version))) {
        this.count('versionsRemoved');
      }
    }
    if (versions.length > 0) catalog.publishChange();
  }
}

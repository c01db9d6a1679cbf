import type { RetentionSettings } from '../../libs/process/index.js';
import { EVERY_SUBJECT, MissingStreamError, type SegmentList, type Store } from '../../libs/store/index.js';
import type { Count } from './counts.js';
import { cursorOf, SETTLE_MS } from './sweep.js';
import { TASK_SWEEP } from './sweeps.js';

export type SegmentSettings = Pick<RetentionSettings, 'maxSegmentBytes' | 'openSegments' | 'orphanRetentionMs'>;

const KEY = 'segments';
const MAX_ORPHANS_PER_PASS = 100;

/** Closes full segments and opens new ones. A copy that loses the compare-and-set has only made a stream early. */
export async function rotateSegments(store: Store, settings: SegmentSettings, count: Count): Promise<void> {
  const { broker, catalog, names } = store;
  const list = await catalog.segments.read(KEY);
  if (!list) return;
  const sizes = await Promise.all(list.open.map((segment) => broker.streamSize(names.segmentName(segment))));
  const kept = list.open
    .filter((_, at) => (sizes[at]?.bytes ?? 0) < settings.maxSegmentBytes)
    .slice(0, settings.openSegments);
  const added = Array.from({ length: settings.openSegments - kept.length }, (_, at) => list.next + at);
  if (kept.length === list.open.length && added.length === 0) return;
  for (const segment of added) await broker.ensureStream(names.segment(segment));
  const closing = list.open.filter((segment) => !kept.includes(segment));
  const rotated: SegmentList = {
    open: [...kept, ...added],
    closed: [...list.closed, ...closing.map((segment) => ({ segment, closedAt: Date.now() }))],
    next: list.next + added.length,
  };
  if (!(await catalog.segments.write(KEY, rotated, list.revision))) return;
  catalog.publishChange();
  added.forEach(() => count('segmentsOpened'));
}

/**
 * Drops the closed segments that no record names, without a scan. By the time the task sweep has passed every record
 * written while a segment was open, each such task is removed or has a commit in it, so an empty segment is unused.
 */
export async function dropSegments(store: Store, settings: SegmentSettings, count: Count): Promise<void> {
  const { broker, catalog, names } = store;
  const registry = names.registry.name;
  const list = await catalog.segments.read(KEY);
  if (!list || list.closed.length === 0) return;
  // A stalled gateway may write a record long after it chose the segment, as it may after it stored the blobs.
  const settledBy = Date.now() - Math.max(SETTLE_MS, settings.orphanRetentionMs);
  const { lastSequence } = await broker.streamSize(registry);
  const unswept = await broker.next(registry, EVERY_SUBJECT, (await cursorOf(store, TASK_SWEEP)) + 1);
  const closed: SegmentList['closed'] = [];
  for (const known of list.closed) {
    const entry =
      known.lastRevision === undefined && known.closedAt < settledBy ? { ...known, lastRevision: lastSequence } : known;
    const swept = (entry.lastRevision ?? Infinity) < (unswept?.sequence ?? lastSequence + 1);
    if (swept && (await isUnused(store, entry.segment))) await broker.deleteStream(names.segmentName(entry.segment));
    else closed.push(entry);
  }
  if (closed.length === list.closed.length && closed.every((entry, at) => entry === list.closed[at])) return;
  if (!(await catalog.segments.write(KEY, { ...list, closed }, list.revision))) return;
  for (let dropped = closed.length; dropped < list.closed.length; dropped++) count('segmentsDropped');
}

/** Clears out inputs that landed after their task was removed, and stops at the first task that is still there. */
async function isUnused(store: Store, segment: number): Promise<boolean> {
  const { name, prefix } = store.names.segment(segment);
  for (let orphans = 0; orphans < MAX_ORPHANS_PER_PASS; orphans++) {
    const first = await store.broker.next(name, EVERY_SUBJECT, 0).catch((error: unknown) => {
      if (!(error instanceof MissingStreamError)) throw error;
    });
    if (!first) return true;
    const [id = '', life = ''] = first.subject.slice(prefix.length).split('.');
    if (await store.tasks.find({ id, life })) return false;
    await store.log.purge({ id, life, segment });
  }
  return false;
}

import { keyOf, rowOf, shortHash, type Row } from '../../core/search-row.js';
import type { TaskRecord } from '../../core/task-record.js';
import { EVERY_SUBJECT, type Broker, type Stored } from '../broker.js';
import { Bucket } from '../bucket.js';
import type { Place } from '../names.js';
import { readBucket } from '../subject-reader.js';
import type { Change } from './node.js';
import { Trees } from './trees.js';
import { inLanes } from '../few-at-once.js';

const TREES_AT_ONCE = 16;
/** With more records than this still to be indexed, the index is no use to a reader. */
const MAX_RECENT = 5000;
const MAX_ROUNDS = 10;

export const ALL_TASKS = 'all';
export const ownerTree = (hash: string): string => `owner.${hash}`;
export const tagTree = (hash: string): string => `tag.${hash}`;

type TreeChange = [tree: string, change: Change];

/** A bucket that the orchestrator reads from end to end. */
export type Followed = 'registry' | 'suspensions';

/**
 * Finds tasks by their traits. There is one tree of all tasks, one for each tag, and one for each owner. It is made
 * from the registry alone, up to a stored position; a reader adds the few records that came after.
 */
export class SearchIndex {
  readonly trees: Trees;
  private readonly positions: Bucket<{ revision: number; sequence: number }>;
  private readonly recentRows = new Map<string, Row>();
  private recentFrom = 0;
  private recentUpTo = 0;
  private reading: Promise<unknown> = Promise.resolve();
  private removals: { tasks: TaskRecord[]; done: Promise<void> } | undefined;
  private removing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly broker: Broker,
    readonly place: Place,
    private readonly registry: Place,
  ) {
    this.trees = new Trees(broker, place);
    this.positions = new Bucket(broker, place);
  }

  async position(bucket: Followed): Promise<number> {
    return (await this.positions.read(`position.${bucket}`))?.sequence ?? 0;
  }

  /** Resolves false, and does nothing, if the position is past `sequence` or, as after a purge, before `from`. */
  async advance(bucket: Followed, from: number, sequence: number): Promise<boolean> {
    const old = await this.positions.read(`position.${bucket}`);
    const at = old?.sequence ?? 0;
    if (at < from || at >= sequence) return at === sequence;
    return (await this.positions.write(`position.${bucket}`, { sequence }, old?.revision ?? 0)) !== undefined;
  }

  async put(tasks: readonly TaskRecord[]): Promise<void> {
    const changes = tasks.map(rowOf).map((row) => ({ key: row.key, row }));
    // What stands in the main tree may be newer, and knows whether the owner's tree has the task.
    const rows = [...(await this.trees.change(ALL_TASKS, changes)).values()];
    await this.changeEach(
      rows.flatMap((row) => {
        const trees = [...(row.withOwner ? [ownerTree(row.owner)] : []), ...(row.tags ?? []).map(tagTree)];
        return trees.map((tree): TreeChange => [tree, { key: row.key, row }]);
      }),
    );
  }

  /** Calls that come while a removal is under way share the next, so that they do not compete for the root. */
  remove(tasks: readonly TaskRecord[]): Promise<void> {
    if (!this.removals) {
      const waiting: TaskRecord[] = [];
      const done = this.removing.then(() => {
        this.removals = undefined;
        return this.changeEach(
          waiting.flatMap((task) => {
            const tags = (task.tags ?? []).map((tag) => tagTree(shortHash(tag)));
            return [ALL_TASKS, ownerTree(shortHash(task.ownerId)), ...tags].map((tree): TreeChange => [
              tree,
              { key: keyOf(task) },
            ]);
          }),
        );
      });
      this.removing = done.catch(() => undefined);
      this.removals = { tasks: waiting, done };
    }
    this.removals.tasks.push(...tasks);
    return this.removals.done;
  }

  /**
   * The rows of the records that are not indexed yet, and whether that is all of them. Read it before any tree.
   * Each record is read once by a service, however many requests need it.
   */
  recent(decode: (stored: Stored) => Promise<TaskRecord>): Promise<{ rows: Row[]; complete: boolean }> {
    const { broker, registry, recentRows } = this;
    const wanted = Promise.all([this.position('registry'), broker.last(registry.name, EVERY_SUBJECT)]);
    const result = Promise.all([wanted, this.reading]).then(async ([[position, newest]]) => {
      if (position < this.recentFrom) this.recentUpTo = 0;
      this.recentFrom = position;
      this.recentUpTo = Math.max(this.recentUpTo, position);
      for (const [key, row] of recentRows) if (row.revision <= position) recentRows.delete(key);
      // A gap may be a record that was rewritten before the read reached it, and now stands further on.
      for (let rounds = 1; !(await this.readRecent(newest?.sequence ?? 0, decode)) && rounds < MAX_ROUNDS; rounds++) {
        newest = await broker.last(registry.name, EVERY_SUBJECT);
      }
      return { rows: [...recentRows.values()], complete: recentRows.size < MAX_RECENT };
    });
    this.reading = Promise.allSettled([this.reading, result]).then(() => undefined);
    return result;
  }

  /** Resolves false if it has met a gap. */
  private async readRecent(last: number, decode: (stored: Stored) => Promise<TaskRecord>): Promise<boolean> {
    const { recentRows } = this;
    if (recentRows.size >= MAX_RECENT) return true;
    let missing = last - this.recentUpTo;
    for await (const page of readBucket(this.broker, this.registry.name, this.recentUpTo + 1, last)) {
      for (const row of (await Promise.all(page.map(decode))).map(rowOf)) recentRows.set(row.key, row);
      this.recentUpTo = page.at(-1)?.sequence ?? last;
      missing -= page.length;
      if (recentRows.size >= MAX_RECENT) return true;
    }
    this.recentUpTo = Math.max(this.recentUpTo, last);
    return missing <= 0;
  }

  private async changeEach(changes: TreeChange[]): Promise<void> {
    const byTree = new Map<string, Change[]>();
    for (const [tree, change] of changes) (byTree.get(tree) ?? byTree.set(tree, []).get(tree))?.push(change);
    await inLanes(byTree.entries(), TREES_AT_ONCE, ([tree, share]) => this.trees.change(tree, share));
  }
}

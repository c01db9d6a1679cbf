import { randomId } from '../../core/ids.js';
import { rowMatches, type Row, type RowFilter } from '../../core/search-row.js';
import { EVERY_SUBJECT, type Broker } from '../broker.js';
import { Bucket } from '../bucket.js';
import type { Place } from '../names.js';
import { backOff } from '../retrying.js';
import {
  addTotals,
  branchFor,
  branchTo,
  isWithinRanges,
  itemsOf,
  limitsFor,
  mayMatch,
  split,
  totalsOf,
  withChanges,
  type Branch,
  type Change,
  type Node,
  type Totals,
} from './node.js';

const READ_AHEAD = 16;
const CACHED_NODES = 256;

export interface SavedNode {
  revision: number;
  tree: string;
  node: Node;
  /** On a root: the revisions of the nodes that it made useless, in case its writer dies before removing them. */
  replaced?: number[];
}

/** A writer removed a node after the reader had read the root that names it. */
class NodeGone extends Error {}

/** What one attempt to change a tree has read and written. */
interface Rewrite {
  tree: string;
  standing: Map<string, Row>;
  replaced: number[];
  written: Promise<SavedNode | undefined>[];
}

/**
 * B-trees of rows, sorted by creation. Only a root is ever overwritten. A writer saves new copies of the nodes that
 * change, puts them in place with one compare-and-set on the root, and removes the old ones. So any number of
 * services may write, and any may die midway.
 */
export class Trees {
  readonly nodes: Bucket<SavedNode>;
  /** Least recently used first. A node never changes, and a console asks for the same page again and again. */
  private readonly cache = new Map<string, SavedNode>();

  constructor(
    private readonly broker: Broker,
    private readonly place: Place,
  ) {
    this.nodes = new Bucket(broker, place);
  }

  /** Resolves with the rows that the changed keys now have. */
  change(tree: string, changes: readonly Change[]): Promise<Map<string, Row>> {
    return this.fromRoot(tree, async (root) => {
      const rewrite: Rewrite = { tree, standing: new Map(), replaced: [], written: [] };
      const dropCopies = async (): Promise<void> =>
        this.removeAll((await Promise.all(rewrite.written)).flatMap((saved) => saved?.revision ?? []));
      let node: Node | undefined;
      try {
        node = await this.rewritten(root?.node ?? { rows: [] }, changes, rewrite);
      } catch (error) {
        if (error instanceof NodeGone) await dropCopies();
        throw error;
      }
      if (!node) return rewrite.standing;
      if (!root && this.split(node).length > 1) {
        // `removeIfUnused` stops a stalled writer by rewriting the root, so there must be one before any other node.
        await this.nodes.write(`root.${tree}`, { tree, node: { rows: [] } }, 0);
        return undefined;
      }
      let parts = this.split(node);
      while (parts.length > 1) parts = this.split({ branches: parts.map((part) => this.save(part, rewrite)) });
      await Promise.all([...rewrite.written, root && this.finishRemoving(root)]);
      const top = { tree, node: parts[0] ?? { rows: [] }, replaced: rewrite.replaced };
      const saved = await this.nodes.write(`root.${tree}`, top, root?.revision ?? 0);
      if (!saved) return dropCopies().then(() => undefined);
      await this.removeAll(rewrite.replaced);
      if (parts.length === 0) await this.nodes.remove(saved);
      return rewrite.standing;
    });
  }

  /** The matches of one leaf at a time, newest first, with the oldest key that has been looked at. */
  async *backwards(tree: string, filter: RowFilter): AsyncGenerator<{ rows: Row[]; reached: string }> {
    for (let failed: number | undefined; ;) {
      const root = await this.nodes.read(`root.${tree}`);
      if (!root) return;
      if (root.revision === failed) throw this.damaged();
      try {
        for await (const rows of this.leaves(root.node, filter)) {
          const reached = rows[0]?.key ?? '';
          yield { rows: rows.filter((row) => rowMatches(row, filter)).reverse(), reached };
          if (reached < filter.keys[1]) filter = { ...filter, keys: [filter.keys[0], reached] };
        }
        return;
      } catch (error) {
        if (!(error instanceof NodeGone)) throw error;
        failed = root.revision;
      }
    }
  }

  /** The matches by kind. It reads only the nodes at the edges of the filter's ranges, so it takes no other fields. */
  tally(tree: string, { keys, ended, kind }: RowFilter): Promise<Record<string, Totals>> {
    const filter = { keys, ended, kind };
    return this.fromRoot(tree, async (root) => {
      const kinds: Record<string, Totals> = {};
      const visit = async (node: Node): Promise<void> => {
        if ('rows' in node) {
          for (const row of node.rows) if (rowMatches(row, filter)) addTotals(kinds, row.kind, totalsOf(row));
          return;
        }
        const edges: Branch[] = [];
        for (const branch of node.branches.filter((one) => mayMatch(one, filter))) {
          if (!branch.kinds || !isWithinRanges(branch, filter)) edges.push(branch);
          else
            for (const [name, totals] of Object.entries(branch.kinds)) if (kind(name)) addTotals(kinds, name, totals);
        }
        for (const edge of await Promise.all(edges.map((branch) => this.load(branch)))) await visit(edge.node);
      };
      if (root) await visit(root.node);
      return kinds;
    });
  }

  /** Clears away what a writer left when it died. Resolves true if the node is, or may be, still in use. */
  async removeIfUnused(key: string, saved: SavedNode): Promise<boolean> {
    const { tree, node } = saved;
    const [item] = itemsOf(node);
    if (key === `root.${tree}`) {
      await this.finishRemoving(saved);
      if (!item) await this.nodes.remove(saved);
      return item !== undefined;
    }
    const first = item && ('key' in item ? item.key : item.first);
    const used = await this.fromRoot(tree, async (root) => {
      if (!root) return false;
      for (let at = root.node; 'branches' in at;) {
        const branch = branchFor(at.branches, first ?? '');
        if (!branch) break;
        if (`node.${branch.node}` === key) return true;
        at = (await this.load(branch)).node;
      }
      // Its writer may only be stalled, and must not put it in place after this.
      return (await this.nodes.write(`root.${tree}`, root, root.revision)) && false;
    });
    if (!used) await this.nodes.remove(saved);
    return used;
  }

  /** Starts again from the newest root until `attempt` gives a result. */
  private async fromRoot<Result>(
    tree: string,
    attempt: (root: SavedNode | undefined) => Promise<Result | undefined>,
  ): Promise<Result> {
    for (let tries = 1, failed: number | undefined; ; tries++) {
      const root = await this.nodes.read(`root.${tree}`);
      if (root && root.revision === failed) throw this.damaged();
      try {
        const result = await attempt(root);
        if (result !== undefined) return result;
      } catch (error) {
        if (!(error instanceof NodeGone)) throw error;
        failed = root?.revision;
      }
      await backOff(tries);
    }
  }

  /** Undefined if nothing changes. The result may be too large for one node, or empty. */
  private async rewritten(node: Node, changes: readonly Change[], rewrite: Rewrite): Promise<Node | undefined> {
    if ('rows' in node) {
      const rows = withChanges(node.rows, changes, rewrite.standing);
      return rows && { rows };
    }
    const shares = new Map<Branch | undefined, Change[]>(node.branches.map((branch) => [branch, []]));
    for (const change of changes) shares.get(branchFor(node.branches, change.key))?.push(change);
    const replacing = node.branches.map(async (branch): Promise<Branch[] | undefined> => {
      const share = shares.get(branch);
      if (!share?.length) return undefined;
      const child = await this.load(branch);
      const next = await this.rewritten(child.node, share, rewrite);
      if (next) rewrite.replaced.push(child.revision);
      return next && this.split(next).map((part) => this.save(part, rewrite));
    });
    // If one fails, the copies that the others save must be known before they are dropped.
    await Promise.allSettled(replacing);
    const replacements = await Promise.all(replacing);
    if (!replacements.some(Boolean)) return undefined;
    return { branches: node.branches.flatMap((branch, index) => replacements[index] ?? branch) };
  }

  private split(node: Node): Node[] {
    return split(node, limitsFor(this.broker.maxPayloadBytes));
  }

  private save(node: Node, { tree, written }: Rewrite): Branch {
    const name = randomId();
    const writing = this.nodes.write(`node.${name}`, { tree, node });
    // It is awaited before the root is written.
    writing.catch(() => undefined);
    written.push(writing);
    return branchTo(name, node, limitsFor(this.broker.maxPayloadBytes));
  }

  private async load(branch: Branch): Promise<SavedNode> {
    const { cache } = this;
    const saved = cache.get(branch.node) ?? (await this.nodes.read(`node.${branch.node}`));
    if (!saved) throw new NodeGone();
    cache.delete(branch.node);
    cache.set(branch.node, saved);
    const [oldest] = cache.keys();
    if (oldest !== undefined && cache.size > CACHED_NODES) cache.delete(oldest);
    return saved;
  }

  /** Reads further ahead the longer it goes on, since a first page often needs one leaf. */
  private async *leaves(node: Node, filter: RowFilter, ahead = { count: 2 }): AsyncGenerator<Row[]> {
    if ('rows' in node) return yield node.rows;
    const wanted = node.branches.filter((branch) => mayMatch(branch, filter)).reverse();
    while (wanted.length > 0) {
      const children = await Promise.all(wanted.splice(0, ahead.count).map((branch) => this.load(branch)));
      for (const child of children) yield* this.leaves(child.node, filter, ahead);
      ahead.count = Math.min(READ_AHEAD, ahead.count * 2);
    }
  }

  /** The first goes last, so that once it is gone, all are. */
  private async removeAll([first, ...rest]: readonly number[]): Promise<void> {
    await Promise.all(rest.map((revision) => this.broker.remove(this.place.name, revision)));
    if (first !== undefined) await this.broker.remove(this.place.name, first);
  }

  private async finishRemoving({ replaced = [] }: SavedNode): Promise<void> {
    const [first] = replaced;
    if (first === undefined) return;
    if ((await this.broker.next(this.place.name, EVERY_SUBJECT, first))?.sequence === first)
      await this.removeAll(replaced);
  }

  private damaged(): Error {
    return new Error(`The search index has lost a node. Purge the stream ${this.place.name}, and it is built again.`);
  }
}

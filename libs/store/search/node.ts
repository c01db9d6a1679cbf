import type { Row, RowFilter } from '../../core/search-row.js';

export interface NodeLimits {
  rows: number;
  branches: number;
  /** The length of a branch's kinds, as JSON. */
  kindsLength: number;
}

/** Small enough to read quickly, and to fit in one message whatever the broker allows. */
export function limitsFor(maxPayloadBytes: number): NodeLimits {
  const branches = Math.max(3, Math.min(24, Math.floor(maxPayloadBytes / 8192)));
  const rows = Math.max(2, Math.min(64, Math.floor(maxPayloadBytes / 2048)));
  return { rows, branches, kindsLength: Math.min(4096, maxPayloadBytes / branches / 6) };
}

export type Totals = [tasks: number, inputTokens: number, outputTokens: number];

/** Names a node, and says enough of all that is below it for a reader to skip it or count it unread. */
export interface Branch {
  node: string;
  first: string;
  last: string;
  ended?: [earliest: number, latest: number];
  /** Absent if there are too many. */
  kinds?: Record<string, Totals>;
}

/** Oldest first. */
export type Node = { rows: Row[] } | { branches: Branch[] };

/** Without a row, a removal. */
export interface Change {
  key: string;
  row?: Row;
}

export function itemsOf(node: Node): (Row | Branch)[] {
  return 'rows' in node ? node.rows : node.branches;
}

export function addTotals(kinds: Record<string, Totals>, kind: string, [tasks, input, output]: Totals): void {
  const sum = kinds[kind] ?? [0, 0, 0];
  kinds[kind] = [sum[0] + tasks, sum[1] + input, sum[2] + output];
}

export function totalsOf({ tokens = [0, 0] }: Row): Totals {
  return [1, ...tokens];
}

export function branchTo(name: string, node: Node, limits: NodeLimits): Branch {
  const kinds: Record<string, Totals> = {};
  if ('rows' in node) for (const row of node.rows) addTotals(kinds, row.kind, totalsOf(row));
  else {
    for (const branch of node.branches)
      for (const [kind, totals] of Object.entries(branch.kinds ?? {})) addTotals(kinds, kind, totals);
  }
  const known =
    JSON.stringify(kinds).length <= limits.kindsLength && ('rows' in node || node.branches.every((one) => one.kinds));
  const items = itemsOf(node);
  const keys = items.flatMap((item) => ('key' in item ? item.key : [item.first, item.last]));
  const ends = items.flatMap((item) => ('key' in item ? item.endedAt : item.ended) ?? []);
  return {
    node: name,
    first: keys[0] ?? '',
    last: keys.at(-1) ?? '',
    ended: ends.length > 0 ? [Math.min(...ends), Math.max(...ends)] : undefined,
    kinds: known ? kinds : undefined,
  };
}

export function mayMatch({ first, last, ended, kinds }: Branch, filter: RowFilter): boolean {
  if (last < filter.keys[0] || first >= filter.keys[1]) return false;
  if (filter.ended && (!ended || ended[1] < filter.ended[0] || ended[0] >= filter.ended[1])) return false;
  return !kinds || Object.keys(kinds).some(filter.kind);
}

export function isWithinRanges({ first, last, ended }: Branch, filter: RowFilter): boolean {
  if (first < filter.keys[0] || last >= filter.keys[1]) return false;
  return !filter.ended || !ended || (ended[0] >= filter.ended[0] && ended[1] < filter.ended[1]);
}

export function branchFor(branches: readonly Branch[], key: string): Branch | undefined {
  return branches.findLast(({ first }) => first <= key) ?? branches[0];
}

/** Undefined if nothing changes. `standing` gets the row that each key has afterwards. */
export function withChanges(rows: Row[], changes: readonly Change[], standing: Map<string, Row>): Row[] | undefined {
  const byKey = new Map(rows.map((row) => [row.key, row]));
  let changed = false;
  for (const { key, row } of changes) {
    const old = byKey.get(key);
    if (!row) changed = byKey.delete(key) || changed;
    else if (!old || old.revision < row.revision) {
      byKey.set(key, old?.withOwner ? { ...row, withOwner: true } : row);
      changed = true;
    }
    const now = byKey.get(key);
    if (now) standing.set(key, now);
  }
  return changed ? [...byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1)) : undefined;
}

/** Into as few nodes as hold it, which is none if it is empty. */
export function split(node: Node, limits: NodeLimits): Node[] {
  if ('rows' in node) return evenParts(node.rows, limits.rows).map((rows) => ({ rows }));
  return evenParts(node.branches, limits.branches).map((branches) => ({ branches }));
}

function evenParts<Item>(items: Item[], max: number): Item[][] {
  const count = Math.ceil(items.length / max);
  const edge = (part: number): number => Math.round((items.length * part) / count);
  return Array.from({ length: count }, (_, part) => items.slice(edge(part), edge(part + 1)));
}

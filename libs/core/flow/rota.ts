import type { TaskRecord } from '../task-record.js';

/** More than any two priorities differ by. */
const URGENT = 10_000;

/**
 * Orders one owner's waiting tasks. At equal priority, work that is under way (a wake-up or a child) goes ahead of new
 * starts. What a person is waiting for goes ahead of any priority.
 */
export function rankOf(task: Pick<TaskRecord, 'priority' | 'parent'>, after: number, urgent = false): number {
  const underWay = after !== 0 || task.parent !== undefined;
  return (urgent ? URGENT : 0) + 2 * (task.priority ?? 0) + (underWay ? 1 : 0);
}

/** Owners take turns. In its turn, an owner's highest rank goes first, and within a rank the oldest. */
export class Rota<Entry> {
  size = 0;
  /** The first owner is next. Its lanes are sorted by rank, and none is empty. */
  readonly #owners = new Map<string, { rank: number; entries: Entry[] }[]>();

  get owners(): number {
    return this.#owners.size;
  }

  add(owner: string, rank: number, entry: Entry): void {
    const lanes = this.#owners.get(owner) ?? [];
    this.#owners.set(owner, lanes);
    const lane = lanes.find((each) => each.rank === rank);
    if (lane) lane.entries.push(entry);
    else lanes.splice(lanes.findLastIndex((each) => each.rank > rank) + 1, 0, { rank, entries: [entry] });
    this.size++;
  }

  peek(): Entry | undefined {
    const [lanes] = this.#owners.values();
    return lanes?.[0]?.entries[0];
  }

  /** Takes entries in turns, for as long as `accept` agrees to the next one. */
  takeWhile(accept: (entry: Entry, takenSoFar: number) => boolean): Entry[] {
    const taken: Entry[] = [];
    // An owner that goes to the back is met again by this same loop.
    for (const [owner, lanes] of this.#owners) {
      const entries = lanes[0]?.entries ?? [];
      const [first] = entries;
      if (first === undefined || !accept(first, taken.length)) break;
      taken.push(first);
      entries.shift();
      this.size--;
      if (entries.length === 0) lanes.shift();
      this.#owners.delete(owner);
      if (lanes.length > 0) this.#owners.set(owner, lanes);
    }
    return taken;
  }
}

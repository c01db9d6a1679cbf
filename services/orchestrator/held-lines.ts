import { Rota } from '../../libs/core/index.js';
import { PAGE_MESSAGES, type Held, type HeldEntry } from '../../libs/store/index.js';

/** No more of one lane is kept in memory. The rest is read again when its time comes. */
const LANE_ENTRIES = 2000;
const CLEAR_MS = 250;

interface Lane {
  loaded: number;
  /** The entries in this range were passed over, for lack of memory. */
  skipped?: { first: number; last: number };
}

/** The entries that wait for one queue or one throttle. */
export class HeldLine {
  readonly rota = new Rota<HeldEntry>();
  /** There is no use in looking at the line again before this. */
  restUntil = 0;
  /** It is worth looking at again at once. */
  mayTakeMore = false;
  readonly #lanes = new Map<string, Lane>();
  /** The last entry of each lane that has been passed on, and is still stored. */
  readonly #passed = new Map<string, number>();
  #last = 0;
  #clearedAt = performance.now();

  constructor(
    private readonly held: Held,
    readonly id: string,
  ) {}

  get isEmpty(): boolean {
    return this.#lanes.size === 0;
  }

  add(entry: HeldEntry): void {
    const lane = this.#lanes.get(entry.lane) ?? { loaded: 0 };
    this.#lanes.set(entry.lane, lane);
    this.#last = entry.sequence;
    if (!lane.skipped && lane.loaded < LANE_ENTRIES) this.#load(lane, entry);
    else lane.skipped = { first: lane.skipped?.first ?? entry.sequence, last: entry.sequence };
  }

  /** Notes that entries taken from the rota have been passed on. They are removed from the stream in bulk. */
  async passed(entries: readonly HeldEntry[]): Promise<void> {
    for (const { lane, sequence } of entries) {
      this.#passed.set(lane, sequence);
      await this.#replace(lane);
    }
    if (this.isEmpty) return this.held.clearLine(this.id, this.#last);
    if (performance.now() - this.#clearedAt > CLEAR_MS) await this.#clear();
  }

  async #clear(): Promise<void> {
    const passed = [...this.#passed];
    this.#passed.clear();
    await Promise.all(passed.map(([lane, sequence]) => this.held.clearLane(lane, sequence)));
    if (passed.length > 0) this.#clearedAt = performance.now();
  }

  #load(lane: Lane, entry: HeldEntry): void {
    lane.loaded++;
    this.rota.add(entry.owner, entry.rank, entry);
  }

  async #replace(name: string): Promise<void> {
    const lane = this.#lanes.get(name);
    if (!lane) return;
    lane.loaded--;
    if (lane.skipped && lane.loaded <= LANE_ENTRIES / 2) {
      const { first, last } = lane.skipped;
      const page = await this.held.within(name, first, last, LANE_ENTRIES / 2);
      for (const entry of page) this.#load(lane, entry);
      const reached = page.at(-1)?.sequence ?? last;
      lane.skipped = reached < last ? { first: reached + 1, last } : undefined;
    }
    if (lane.loaded === 0) this.#lanes.delete(name);
  }
}

/** A copy in memory of what is held back. It can be thrown away at any time, and read again. */
export class HeldLines {
  readonly #lines = new Map<string, HeldLine>();
  #cursor = 0;

  constructor(private readonly held: Held) {}

  /** Reads what has been added, and resolves with the lines that have entries. */
  async catchUp(): Promise<{ lines: HeldLine[]; grew: boolean }> {
    for (const [id, line] of this.#lines) if (line.isEmpty) this.#lines.delete(id);
    const before = this.#cursor;
    for (let more = true; more;) {
      const page = await this.held.after(this.#cursor);
      for (const entry of page) {
        const line = this.#lines.get(entry.line) ?? new HeldLine(this.held, entry.line);
        this.#lines.set(entry.line, line);
        line.add(entry);
        this.#cursor = entry.sequence;
      }
      more = page.length === PAGE_MESSAGES;
    }
    return { lines: [...this.#lines.values()], grew: this.#cursor > before };
  }
}

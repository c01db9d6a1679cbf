/** One death is taken for bad luck. */
export const SUSPECT_CRASHES = 2;
const LARGEST_GROUP = 32;
/** A few suspects whose steps are short run one at a time, which names a culprit soonest. */
const FEW = 4;
const SHORT_MS = 3000;
const ARRIVAL_MS = 500;

interface Suspect {
  /** Takes back, durably, what its claim says of running alone. */
  noLongerAlone(): Promise<void>;
}

/**
 * The tasks on this worker that are suspected of killing workers. They may run side by side, since most only shared a
 * worker that died. Each further death quarters the group that a task may run in, until it runs alone and a death names it.
 */
export class Suspects {
  /** With the size of the largest group that each may be in. */
  private readonly running = new Map<Suspect, number>();
  private aloneSince = 0;
  /** When the last few asked. */
  private arrivals: number[] = [];

  constructor(private readonly maxCrashes: number) {}

  /** Undefined if the task must wait. */
  admit(suspect: Suspect, crashes: number): 'alone' | 'in company' | undefined {
    this.running.delete(suspect);
    // Its last chance is always alone, so that no task fails for the deaths that another caused.
    const isLast = crashes >= this.maxCrashes - 1;
    const group = isLast ? 1 : Math.max(1, LARGEST_GROUP / 4 ** (crashes - SUSPECT_CRASHES));
    if (this.running.size >= Math.min(group, ...this.running.values())) return undefined;
    const now = performance.now();
    this.arrivals = [...this.arrivals.filter((at) => now - at < ARRIVAL_MS).slice(-FEW), now];
    if (this.running.size === 0) this.aloneSince = now;
    if (this.running.size === 1 && this.arrivals.length <= FEW && now - this.aloneSince < SHORT_MS) return undefined;
    this.running.set(suspect, group);
    return this.running.size === 1 ? 'alone' : 'in company';
  }

  /** Resolves once a death that this task causes could not be blamed on another. */
  async join(suspect: Suspect): Promise<void> {
    const others = [...this.running.keys()].filter((each) => each !== suspect);
    await Promise.all(others.map((other) => other.noLongerAlone()));
  }

  has(suspect: Suspect): boolean {
    return this.running.has(suspect);
  }

  clear(suspect: Suspect): void {
    this.running.delete(suspect);
  }
}

import type { Mishap, Weather } from './link.js';
import type { Actor, World } from './world.js';

/** The highest rate of each fault. A run draws its own rates, and has some faults not at all, so that none hides another. */
const WORST: Record<Mishap | 'kill' | 'freeze', number> = {
  'lost request': 0.04,
  'lost answer': 0.06,
  'late write': 0.06,
  'slow call': 0.1,
  'refused batch': 0.3,
  'stale read': 0.7,
  'lost broadcast': 0.9,
  'lost ack': 0.4,
  'lost delivery': 0.15,
  'duplicate delivery': 0.3,
  'late delivery': 0.2,
  kill: 0.03,
  freeze: 0.03,
};

export const FAULTS = [...Object.keys(WORST), 'drain'];

/** The faults of one run. */
export class Storm implements Weather {
  raging = false;
  onKill: (actor: Actor) => void = () => undefined;
  calmAt = Infinity;
  /** By then the last freeze is over too. */
  overAt = Infinity;
  /** How far a clock may be from the broker's. */
  readonly mostSkewMs: number;
  /** No request is held up for longer. */
  readonly longestStallMs: number;
  readonly smallestBatch: number | undefined;
  private readonly lastsMs: number;
  private readonly rates = { ...WORST };
  private readonly mostLatencyMs: number;
  private readonly mostFreezeMs: number;

  constructor(private readonly world: World) {
    const { random } = world;
    for (const fault of Object.keys(WORST) as (keyof typeof WORST)[]) {
      this.rates[fault] *= random.chance(0.3) ? 0 : random.next();
    }
    this.mostLatencyMs = random.pick([2, 10, 40]);
    this.mostFreezeMs = random.pick([4000, 8000, 25_000]);
    this.lastsMs = random.between(6000, 24_000);
    this.mostSkewMs = random.chance(0.05) ? 30_000 : random.pick([0, 300]);
    this.smallestBatch = random.pick([undefined, undefined, 1, 2]);
    this.longestStallMs = this.lastsMs + this.mostFreezeMs + 2 * this.mostSkewMs + 10_000;
  }

  begin(): void {
    this.raging = true;
    this.calmAt = this.world.now + this.lastsMs;
    this.overAt = this.calmAt + this.mostFreezeMs;
  }

  strikes(fault: keyof typeof WORST): boolean {
    if (!this.raging || !this.world.random.chance(this.rates[fault])) return false;
    this.world.count(fault);
    this.world.note(fault);
    return true;
  }

  spanMs(mostMs: number): number {
    return this.world.random.span(mostMs);
  }

  latencyMs(): number {
    return this.world.random.span(this.mostLatencyMs + 1);
  }

  atWrite(actor: Actor): void {
    const { now, random } = this.world;
    if (!actor.alive || actor.frozenUntil > now) return;
    if (this.strikes('kill')) this.onKill(actor);
    else if (this.strikes('freeze')) {
      actor.frozenAt = now;
      actor.frozenUntil = now + random.between(100, this.mostFreezeMs);
    }
  }
}

import type { SignalInput } from '../input.js';

/** The key of the note that holds the id of the signal that an operation took. */
export const TAKEN_NOTE = 'signal';

/** The signals that clients have sent to a generation, and those that earlier ones left to it. */
export class SignalBacklog {
  /** In order. Incomplete in a state that began with a summary, unless a replay could begin there too. */
  private readonly signals = new Map<string, SignalInput>();
  private taken: string[] = [];
  private inheritedCount = 0;

  constructor(
    /** How many there are, taken or not. */
    public count = 0,
    public takenCount = 0,
    signals: readonly SignalInput[] = [],
  ) {
    for (const signal of signals) this.signals.set(signal.id, signal);
  }

  /** Those that were sent before this generation began. */
  get inherited(): SignalInput[] {
    return [...this.signals.values()].slice(0, this.inheritedCount);
  }

  has(id: string): boolean {
    return this.signals.has(id);
  }

  add(signal: SignalInput): void {
    this.signals.set(signal.id, signal);
    this.count += 1;
  }

  take(id: string): void {
    this.taken.push(id);
    this.takenCount += 1;
  }

  /** What `passOn` would keep. */
  left(unseen: readonly string[] = []): SignalInput[] {
    const spent = this.spent(unseen);
    return [...this.signals.values()].filter(({ id }) => !spent.has(id));
  }

  /** How many those are, which is known even if they are not. */
  countLeft(unseen: readonly string[] = []): number {
    return this.count - Math.max(0, this.takenCount - unseen.length);
  }

  /** Begins the next generation with the signals that no operation took, or that the handler never saw. */
  passOn(unseen: readonly string[] = []): void {
    for (const id of this.spent(unseen)) this.signals.delete(id);
    this.count = this.countLeft(unseen);
    this.inheritedCount = this.signals.size;
    this.taken = [];
    this.takenCount = 0;
  }

  private spent(unseen: readonly string[]): Set<string> {
    const spent = new Set(this.taken);
    for (const id of unseen) spent.delete(id);
    return spent;
  }
}

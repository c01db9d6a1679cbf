export const MIN_LINGER_MS = 5;
const MAX_LINGER_MS = 150;
/** A commit costs far more than a token, so a worker aims to spend no more than this many a second on output alone. */
const COMMITS_PER_SECOND = 2000;
const WINDOW_MS = 500;

/** How long output waits for company. A few streams get their tokens at once; many share the broker by sending them in bunches. */
export class Pacing {
  private readonly streams = new Set<string>();
  private streamsBefore = 0;
  private windowEndsAt = 0;

  lingerMs(stream: string, now: number): number {
    if (now >= this.windowEndsAt) {
      this.streamsBefore = now < this.windowEndsAt + WINDOW_MS ? this.streams.size : 0;
      this.streams.clear();
      this.windowEndsAt = now + WINDOW_MS;
    }
    const streams = Math.max(this.streams.add(stream).size, this.streamsBefore);
    return Math.min(MAX_LINGER_MS, Math.max(MIN_LINGER_MS, Math.round((streams * 1000) / COMMITS_PER_SECOND)));
  }
}

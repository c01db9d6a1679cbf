/** The client's deadlines and pauses, in milliseconds. */
export interface Timing {
  /** How long a transport has to deliver its first frame. Default 5000. */
  greetingMs: number;
  /** How long a working transport may stay quiet. Default: two of the gateway's heartbeats, plus `greetingMs`. */
  silenceMs?: number;
  /** The first pause after a failure, which then doubles. Default 250. */
  minBackoffMs: number;
  /** Default 10000. */
  maxBackoffMs: number;
  /** When a failed transport is first tried again. It doubles, up to eight times this. Default 15000. */
  climbMs: number;
  /** The pause between polls for a task that holds no connection of its own. Default 500. */
  pollIntervalMs: number;
  /** For one attempt at a request without attachments. Default 30000. */
  requestMs: number;
}

export function resolveTiming(given: Partial<Timing> = {}): Timing {
  const timing: Timing = {
    greetingMs: 5000,
    minBackoffMs: 250,
    maxBackoffMs: 10_000,
    climbMs: 15_000,
    pollIntervalMs: 500,
    requestMs: 30_000,
  };
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    if (!(value > 0)) throw new TypeError(`timing.${name} must be a positive number of milliseconds, not ${value}.`);
    Object.assign(timing, { [name]: value });
  }
  return timing;
}

/** Jitter spreads out the clients of a restarted gateway, also when it told them all the same time. */
export function backoffMs(timing: Timing, failures: number, retryAfterMs = 0): number {
  const ceiling = Math.min(timing.maxBackoffMs, timing.minBackoffMs * 2 ** Math.max(0, failures - 1));
  return retryAfterMs + ceiling * (0.5 + Math.random() / 2);
}

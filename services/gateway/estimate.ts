const FALLBACK_DURATION_MS = 60_000;
const MIN_REMAINING_MS = 1000;

export interface EstimateFacts {
  now: number;
  /** When the task started, or when it can start at the earliest. */
  startedAt: number;
  percent: number | undefined;
  /** Of the task's type, from its recent tasks. */
  typicalDurationMs: number | undefined;
}

/** When an unfinished task will probably end. Always in the future, so that a client does not take it for ended. */
export function estimateCompletion({ now, startedAt, percent, typicalDurationMs }: EstimateFacts): number {
  const durationMs =
    percent !== undefined && percent >= 1
      ? ((now - startedAt) * 100) / percent
      : (typicalDurationMs ?? FALLBACK_DURATION_MS);
  return Math.round(Math.max(startedAt + durationMs, now + MIN_REMAINING_MS));
}

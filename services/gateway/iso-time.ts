const LAST_FOUR_DIGIT_YEAR_MS = Date.UTC(9999, 11, 31, 23, 59, 59, 999);

/** A task may sleep past the year 9999, which RFC 3339 cannot write. */
export function isoTime(epochMs: number): string;
export function isoTime(epochMs: number | undefined): string | undefined;
export function isoTime(epochMs: number | undefined): string | undefined {
  return epochMs === undefined ? undefined : new Date(Math.min(epochMs, LAST_FOUR_DIGIT_YEAR_MS)).toISOString();
}

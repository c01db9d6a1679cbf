/** How long a `Retry-After` header asks to wait. Undefined if it is absent, unreadable or names a time that has passed. */
export function retryAfterMs(header: string | null | undefined): number | undefined {
  const text = header?.trim() ?? '';
  // The standard has whole seconds only, but model providers send fractions.
  if (/^\d{1,12}(\.\d+)?$/.test(text)) return Math.ceil(Number(text) * 1000);
  // `Date.parse` finds a date in nearly anything, and takes HTTP's form without a zone for local time.
  if (!/\d\d:\d\d:\d\d/.test(text)) return undefined;
  const waitMs = Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text) - Date.now();
  return waitMs >= 0 ? waitMs : undefined;
}

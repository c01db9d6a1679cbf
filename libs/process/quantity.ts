const unitTable = (rows: [names: string, factor: number][]): Map<string, number> =>
  new Map(rows.flatMap(([names, factor]) => names.split('|').map((name) => [name, factor] as const)));

/** Months and years are left out, since their length varies. */
const DURATION_UNITS = unitTable([
  ['ms|msec|msecs|millisecond|milliseconds', 1],
  ['s|sec|secs|second|seconds', 1000],
  ['m|min|mins|minute|minutes', 60_000],
  ['h|hr|hrs|hour|hours', 3_600_000],
  ['d|day|days', 86_400_000],
  ['w|week|weeks', 604_800_000],
]);

/** A bare K, M or G is left out: it is a power of 1000 to Kubernetes and of 1024 to Docker. */
const SIZE_UNITS = unitTable([
  ['|b|byte|bytes', 1],
  ['kb', 1e3],
  ['mb', 1e6],
  ['gb', 1e9],
  ['kib|ki', 2 ** 10],
  ['mib|mi', 2 ** 20],
  ['gib|gi', 2 ** 30],
]);

/** Adds up parts such as "1h 30m". Each unit must be smaller than the one before. */
function parseQuantity(text: string, units: Map<string, number>): number {
  const plain = text.trim().toLowerCase();
  if (/^0+(\.0+)?$/.test(plain)) return 0;
  const parts = [...plain.matchAll(/(\d+(?:\.\d+)?)\s?([a-z]+|$)\s?/gy)];
  if (plain === '' || parts.map(([part]) => part).join('') !== plain) return NaN;
  let total = 0;
  let previous = Infinity;
  for (const [, amount, unit = ''] of parts) {
    const factor = units.get(unit) ?? NaN;
    if (!(factor < previous) || (unit === '' && parts.length > 1)) return NaN;
    total += Number(amount) * factor;
    previous = factor;
  }
  // "0.1ms" must not turn into zero, which often means "off".
  return total > 0 && total < 1 ? NaN : Math.round(total);
}

/** Much of the world writes a thousand as 1.000. For these units that is likelier than three decimals. */
function thousandsOrDecimals(text: string, unit: string): string | undefined {
  const [, whole, rest = '', given] =
    new RegExp(`^([1-9]\\d{0,2})\\.(\\d{3})\\s?(${unit})$`, 'i').exec(text.trim()) ?? [];
  if (!whole) return undefined;
  return `${whole}${rest}${given} or ${Number(`${whole}.${rest}`)}${given}; write it with no thousands separator`;
}

/** The two things that a duration could mean, if there are two. A capital M is months to many tools. */
export function durationAmbiguity(text: string): string | undefined {
  const amount = /^(\d+(?:\.\d+)?)\s?M(?![a-zA-Z])/.exec(text.trim())?.[1];
  if (Number(amount)) return `months or minutes; write ${Math.round(Number(amount) * 30)}d or ${amount}m`;
  return thousandsOrDecimals(text, 'ms|d|days');
}

export function sizeAmbiguity(text: string): string | undefined {
  return thousandsOrDecimals(text, 'b|bytes|');
}

/** Milliseconds, or NaN. Any number but zero needs a unit, since "10" could mean seconds or milliseconds. */
export function parseDuration(text: string): number {
  return durationAmbiguity(text) ? NaN : parseQuantity(text, DURATION_UNITS);
}

/** Bytes, or NaN. */
export function parseSize(text: string): number {
  return parseQuantity(text, SIZE_UNITS);
}

const DURATION_UNITS = new Map([
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);

const SIZE_UNITS = new Map([
  ['', 1],
  ['b', 1],
  ['kb', 1e3],
  ['mb', 1e6],
  ['gb', 1e9],
  ['kib', 2 ** 10],
  ['mib', 2 ** 20],
  ['gib', 2 ** 30],
]);

function parseQuantity(text: string, units: Map<string, number>): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  if (Number(amount) === 0 && unit === '') return 0;
  const exact = Number(amount) * (units.get(unit) ?? NaN);
  // "0.1ms" must not turn into zero, which often means "off".
  return exact > 0 && exact < 1 ? NaN : Math.round(exact);
}

/** Milliseconds, or NaN. Any number but zero needs a unit, since "10" could mean seconds or milliseconds. */
export function parseDuration(text: string): number {
  return parseQuantity(text, DURATION_UNITS);
}

/** Bytes, or NaN. */
export function parseSize(text: string): number {
  return parseQuantity(text, SIZE_UNITS);
}

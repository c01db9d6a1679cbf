import { parseArgs } from 'node:util';

/** A flag for each of these whole numbers, and `--soak`. */
export function readOptions<Name extends string>(defaults: Record<Name, number>) {
  const flags = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' as const }]));
  const { soak = false, ...given } = parseArgs({ options: { ...flags, soak: { type: 'boolean' } } }).values;
  const numbers = Object.entries(given).map(([name, text]) => {
    if (!/^\d+$/.test(String(text))) throw new Error(`--${name} must be a whole number, not "${text}".`);
    return [name, Number(text)];
  });
  return { ...defaults, ...Object.fromEntries(numbers), soak } as Record<Name, number> & { soak: boolean };
}

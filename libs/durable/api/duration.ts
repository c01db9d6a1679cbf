import { inspect } from 'node:util';

type Unit = 'days' | 'hours' | 'minutes' | 'seconds' | 'milliseconds';

/** A length of time in one or more units, such as `{ minutes: 1, seconds: 30 }`. */
export type Duration = { [Given in Unit]: Record<Given, number> & Partial<Record<Unit, number>> }[Unit];

const UNIT_MS = new Map([
  ['days', 86_400_000],
  ['hours', 3_600_000],
  ['minutes', 60_000],
  ['seconds', 1000],
  ['milliseconds', 1],
]);
const MAX_MS = 36_500 * 86_400_000;

/** `what` names the option in the error that a bad duration gets. */
export function durationToMs(duration: Duration, what: string): number {
  const refuse = (problem: string): never => {
    throw new TypeError(`${what} is ${inspect(duration)}, ${problem}.`);
  };
  const given: [string, unknown][] = typeof duration === 'object' && duration ? Object.entries(duration) : [];
  const parts = given.filter(([, amount]) => amount !== undefined);
  if (parts.length === 0) refuse('but must be a duration such as { seconds: 30 }');
  let totalMs = 0;
  for (const [unit, amount] of parts) {
    const unitMs = UNIT_MS.get(unit) ?? refuse(`but the units are ${[...UNIT_MS.keys()].join(', ')}`);
    totalMs += typeof amount === 'number' && amount >= 0 ? amount * unitMs : refuse(`but ${unit} must be 0 or more`);
  }
  return totalMs <= MAX_MS ? Math.round(totalMs) : refuse('but the longest duration is 100 years');
}

/** Zero is refused, since some would read it as "at once" and others as "never". */
export function timeoutToMs(timeout: Duration | undefined, what: string): number | undefined {
  if (timeout === undefined) return undefined;
  const timeoutMs = durationToMs(timeout, what);
  if (timeoutMs === 0) throw new TypeError(`${what} is zero. Leave it out for no time limit.`);
  return timeoutMs;
}

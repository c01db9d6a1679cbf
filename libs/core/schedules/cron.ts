import { Cron } from 'croner';

export interface Timing {
  expression: string;
  timeZone?: string;
}

const AWS_WEEKDAYS = ['', 'SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'];

const parsed = ({ expression, timeZone }: Timing): Cron => new Cron(expression, { timezone: timeZone });

/** The five fields that an AWS schedule means. Its six end with the year, and one of its two days is always "?". */
function fromAwsCron(expression: string): string | undefined {
  const bare = expression.trim().replace(/^cron\((.*)\)$/i, '$1');
  const fields = bare.split(/\s+/);
  const [minute, hour, day, month, weekday = ''] = fields;
  if (fields.length !== 6 || (day !== '?' && weekday !== '?')) return undefined;
  // AWS counts Sunday as 1, and cron as 0, so the days are given by name.
  const named = weekday.replace(/(?<![#/])[1-7]/g, (digit) => AWS_WEEKDAYS[Number(digit)] ?? digit);
  return [minute, hour, day, month, named].join(' ').replaceAll('?', '*');
}

export function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return true;
  } catch {
    return false;
  }
}

/** What is wrong with an expression, as the rest of a sentence that begins with it. */
export function cronFault(timing: Timing): string | undefined {
  // Croner would take text with a colon as a single date.
  if (timing.expression.includes(':')) return 'is not like "0 9 * * MON-FRI".';
  const fiveFields = fromAwsCron(timing.expression);
  if (fiveFields) return `is in AWS's form, but here six fields begin with seconds. Write "${fiveFields}".`;
  try {
    return parsed(timing).nextRun() ? undefined : 'names no time in the future.';
  } catch (error) {
    return `is not valid: ${(error as Error).message.replace(/^CronPattern: /, '')}`;
  }
}

/** Fewer than `count` if the expression runs out. */
export function ticksAfter(timing: Timing, after: number, count: number): number[] {
  return parsed(timing)
    .nextRuns(count, new Date(after))
    .map((tick) => tick.getTime());
}

/** The last tick after `after` and up to `now`. */
export function latestTick(timing: Timing, after: number, now: number): number | undefined {
  // Ticks fall on whole seconds, and the search looks strictly before its reference.
  const reference = new Date(Math.floor(now / 1000) * 1000 + 1000);
  const tick = parsed(timing).previousRuns(1, reference)[0]?.getTime();
  return tick !== undefined && tick > after && tick <= now ? tick : undefined;
}

/** The shortest time between two of the coming ticks. */
export function shortestGapMs(timing: Timing, now: number): number {
  const ticks = ticksAfter(timing, now, 25);
  return Math.min(...ticks.slice(1).map((tick, index) => tick - (ticks[index] ?? 0)));
}

import { z } from 'zod';

export const DEFAULT_PREFIX = '/api/v1';
export const MAX_NAME_LENGTH = 255;

export const jsonObject = z.record(z.string(), z.unknown());
export const timestamp = z.iso.datetime();
export const epochMs = z.int().describe('Milliseconds since the epoch.');
export const cursor = z.string().describe('An event id. Reading resumes with the event after it.');

/** An id or name that a client chooses. Half a surrogate pair is refused: in UTF-8 all of them become one character. */
export const chosenName = z
  .string()
  .min(1, 'must not be empty')
  .check(({ value, issues }) => {
    const length = value.length > MAX_NAME_LENGTH ? value.replace(/[^]/gu, '.').length : value.length;
    if (length > MAX_NAME_LENGTH) {
      issues.push({
        code: 'custom',
        input: value,
        message: `has ${length} characters; the limit is ${MAX_NAME_LENGTH}`,
      });
    } else if (/\p{Surrogate}/u.test(value)) {
      issues.push({
        code: 'custom',
        input: value,
        message: 'holds half of a surrogate pair, which is not Unicode text',
      });
    }
  })
  .meta({ maxLength: MAX_NAME_LENGTH });

const ISO_TIME =
  /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)(?:\[[\w/+-]+\])?$/i;

/** Languages and databases print ISO 8601 with no seconds, a space for the T, a shorter offset or the zone's name added. */
function toRfc3339(text: string): string {
  const [, date, time, seconds = ':00', hours, minutes = '00'] = ISO_TIME.exec(text.trim()) ?? [];
  return date ? `${date}T${time}${seconds.replace(',', '.')}${hours ? `${hours}:${minutes}` : 'Z'}` : text;
}

export const zonedTime = z
  .string()
  .overwrite(toRfc3339)
  .check(
    z.iso.datetime({
      offset: true,
      error: 'must be a date and time with a time zone, such as 2030-01-31T09:00:00Z or 2030-01-31T09:00:00+01:00',
    }),
  )
  .refine((text) => !/^(0000|9999)/.test(text), 'must be in a year from 1 to 9998');

/** A whole number in a query string. */
export function queryInteger(min: number, max: number, fallback: number): z.ZodDefault<z.ZodCoercedNumber> {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.coerce.number({ error }).int({ error }).min(min, { error }).max(max, { error }).default(fallback);
}

import { expect, it } from 'vitest';
import { zonedTime } from './fields.js';

it.each([
  '2030-01-31T09:00+01:00',
  '2030-01-31T09:00:00+0100',
  '2030-01-31 09:00:00+01',
  '2030-01-31 09:00:00 +0100',
  '2030-01-31T09:00+01:00[Europe/Paris]',
  '2030-01-31T02:30:00,000000000-05:30',
  '2030-01-31t08:00z',
  '2030-01-31 08:00:00 UTC',
])('reads %s', (text) => {
  expect(new Date(zonedTime.parse(text)).toISOString()).toBe('2030-01-31T08:00:00.000Z');
});

it.each([
  '2030-01-31',
  '2030-01-31T09:00',
  '2030-01-31T09:00 CST',
  '2030-02-30T09:00Z',
  '01/02/2030 09:00Z',
  '2030-01-31T09:00 01:00',
])('refuses %s, which names no one moment', (text) => expect(() => zonedTime.parse(text)).toThrow('with a time zone'));

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ThrottleBook, type ThrottleState } from './throttle.js';

const LIMIT = 10;

it('admits no more than the limit in any window, in whatever order bookings are made and given back', () => {
  const request = fc.record({ gap: fc.nat(400), weight: fc.nat(LIMIT), lead: fc.nat(300), used: fc.nat(LIMIT) });
  const check = fc.property(
    fc.constantFrom(1, 100, 1000),
    fc.array(request, { maxLength: 60, size: 'max' }),
    (perMs, requests) => {
      const admitted: { at: number; weight: number }[] = [];
      let state: ThrottleState | undefined;
      let now = 0;
      for (const { gap, weight, lead, used } of requests) {
        const book = new ThrottleBook(perMs, (now += gap), state);
        const at = Math.max(book.earliest({ limit: LIMIT, weight }), now + lead);
        book.book(at, weight);
        if (used < weight) book.correct(at, weight, used);
        admitted.push({ at, weight: Math.min(weight, used) });
        state = book.state;
      }
      for (const { at: from } of admitted) {
        const inside = admitted.filter(({ at }) => at >= from && at <= from + perMs);
        expect(inside.reduce((sum, { weight }) => sum + weight, 0)).toBeLessThanOrEqual(LIMIT);
      }
    },
  );
  fc.assert(check, { seed: 1, numRuns: 200 });
});

it('lets a steady demand use over nine tenths of the limit, in a record that stays small', () => {
  let state: ThrottleState | undefined;
  let count = 0;
  for (let now = 0; now < 600_000; now += 20) {
    const book = new ThrottleBook(60_000, now, state);
    if (book.earliest({ limit: 2000, weight: 1 }) === now) {
      book.book(now, 1);
      count++;
    }
    state = book.state;
  }
  expect(count).toBeGreaterThan(0.9 * 20_000);
  expect(state?.spent.length).toBeLessThan(250);
});

it('finds that a booking no longer fits once an earlier one has been moved into its period', () => {
  const book = new ThrottleBook(1000, 0);
  book.book(0, 1);
  const next = book.earliest({ limit: 1, weight: 1 });
  book.book(next, 1);
  expect([book.stillFits(0, 1), book.stillFits(next, 1)]).toEqual([true, true]);
  book.book(0, -1);
  book.book(200, 1);
  expect(book.stillFits(next, 1)).toBe(false);
});

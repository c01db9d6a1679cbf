import { expect, it } from 'vitest';
import { Pacing } from './pacing.js';

const lingerAmong = (pacing: Pacing, streams: number, now: number) =>
  Array.from({ length: streams }, (_, at) => pacing.lingerMs(`stream ${at}`, now)).at(-1);

it('waits longer the more tasks stream, up to a bound, and not at all longer once they have stopped', () => {
  const pacing = new Pacing();
  expect(lingerAmong(pacing, 3, 1000)).toBe(5);
  expect(lingerAmong(pacing, 100, 1100)).toBe(50);
  expect(lingerAmong(pacing, 1, 1600)).toBe(50);
  expect(lingerAmong(pacing, 5000, 1700)).toBe(150);
  expect(lingerAmong(pacing, 1, 9000)).toBe(5);
});

import { expect, it } from 'vitest';
import { timeScaleOf } from './time-scale.js';

const work = (from: number, to?: number) => ({ from, to, tone: 'good' as const, isWork: true });
const DAY = 86_400_000;

it('is linear while steps run', () => {
  const scale = timeScaleOf([work(0, 1000), work(500)], 0, 4000);
  expect([0, 1000, 3000, 4000].map(scale.position)).toEqual([0, 0.25, 0.75, 1]);
  expect(scale.cuts).toEqual([]);
});

it("leaves steps their room around a day's wait, and still tells the time", () => {
  const wait = { ...work(1000, DAY), isWork: false };
  const scale = timeScaleOf([work(0, 1000), wait, work(DAY, DAY + 1000)], 0, DAY + 1000);
  expect(scale.cuts).toEqual([[1000 / 2400, 1400 / 2400]]);
  for (const time of [500, DAY / 2, DAY + 500]) expect(scale.timeAt(scale.position(time))).toBeCloseTo(time);
});

it('places a task that took no time', () => {
  expect(timeScaleOf([work(5, 5)], 5, 5).position(5)).toBe(0);
});

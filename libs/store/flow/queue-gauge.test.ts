import { expect, it, onTestFinished, vi } from 'vitest';
import { QueueGauge } from './queue-gauge.js';

/** The room after looks that are 100 ms apart, each given as the items running and those ever delivered. */
async function roomAfter(...looks: [delivered: number, deliveries: number][]) {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  let [delivered, deliveries] = [0, 0];
  const gauge = new QueueGauge(async () => ({ delivered, deliveries, waiting: 0, pulls: 0, slots: 100, held: 1000 }));
  for ([delivered, deliveries] of looks) {
    vi.advanceTimersByTime(100);
    await gauge.look();
  }
  return gauge.room;
}

it('stocks a queue of quick tasks as soon as workers take it up again', async () => {
  const idle = Array.from({ length: 10 }, (): [number, number] => [0, 50]);
  expect(await roomAfter(...idle, [100, 450])).toBe(1500);
});

it('does not take slow tasks that end together for quick ones', async () => {
  expect(await roomAfter([100, 100], [0, 100])).toBe(10);
  expect(await roomAfter([100, 100], [0, 100], [100, 200])).toBe(10);
});

it('does not stock a queue because one task was quick', async () => {
  expect(await roomAfter([0, 0], [1, 2])).toBe(0);
});

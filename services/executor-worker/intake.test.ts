import { expect, it, onTestFinished, vi } from 'vitest';
import type { Consumer, Delivery } from '../../libs/store/index.js';
import { Intake, type Slot } from './intake.js';

function start(size: number) {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const intake = new Intake(size);
  const slots: Slot[] = [];
  const queue = { wanted: 0, deliver: (_count: number) => {} };
  const idle = async () => undefined;
  const consume = (receive): Consumer => {
    queue.deliver = (count) => {
      while (count-- > 0) receive({ retry: idle } as unknown as Delivery);
    };
    return { healthy: true, want: (count) => void (queue.wanted = count), withdraw: idle, stop: idle };
  };
  intake.add(consume, (_, slot) => slots.push(slot));
  return { intake, slots, queue };
}

/** Two slots in use, one run that writes its end, and one that claims ahead. */
function withOneAhead() {
  const { intake, slots, queue } = start(2);
  queue.deliver(2);
  slots[0]!.vacate();
  expect(queue.wanted).toBe(2);
  queue.deliver(2);
  expect(slots.map(({ granted }) => granted !== undefined)).toEqual([false, false, false, true]);
  expect([intake.used, queue.wanted]).toEqual([2, 0]);
  return { intake, slots, queue, ahead: slots[3]! };
}

it('claims nothing ahead of a slot while no run has vacated its own', () => {
  const { slots, queue } = start(2);
  queue.deliver(3);
  expect([slots.length, queue.wanted]).toEqual([2, 0]);
  slots[0]!.release();
  expect(slots.map(({ granted }) => granted)).toEqual([undefined, undefined, undefined]);
});

it('gives the next free slot to the run that claimed ahead', async () => {
  const { intake, slots, queue, ahead } = withOneAhead();
  slots[1]!.release();
  expect([await ahead.granted, intake.used]).toEqual([true, 2]);
  for (const index of [0, 2, 3]) slots[index]!.release();
  expect([intake.used, queue.wanted]).toEqual([0, 2]);
});

it.each([
  ['no slot comes soon', () => vi.advanceTimersByTime(250)],
  ['the worker stops', ({ intake }) => intake.stop()],
  ['its claim came to nothing', ({ ahead }) => ahead.release()],
])('keeps no slot for a run that claimed ahead, if %s', async (_, act) => {
  const staged = withOneAhead();
  await act(staged);
  expect(await staged.ahead.granted).toBe(false);
  staged.ahead.vacate();
  for (const slot of staged.slots) slot.release();
  expect(staged.intake.used).toBe(0);
});

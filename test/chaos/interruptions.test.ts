import { expect, it } from 'vitest';
import { felt } from './interruptions.js';

const ended = (...times: number[]) => ({ times, over: true });

it('tells one stalled client from a standstill', () => {
  const others = [ended(0, 100), ended(100, 200), ended(200, 300), ended(300, 400)];
  expect(felt([...others, ended(0, 10, 390)], 0, 400)).toEqual({ standstillMs: 100, waitMs: 380 });
  expect(felt([ended(0, 100), ended(100, 400)], 0, 400)).toEqual({ standstillMs: 300, waitMs: 300 });
});

it('counts a wait that has not ended, and none of the time before the fault', () => {
  expect(felt([ended(0, 950), { times: [900, 1100], over: false }], 1000, 1500)).toEqual({
    standstillMs: 500,
    waitMs: 400,
  });
});

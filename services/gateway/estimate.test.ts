import { expect, it } from 'vitest';
import { estimateCompletion } from './estimate.js';

it.each([
  ['from its progress', { percent: 25, typicalDurationMs: 99_000 }, 50_000],
  ["from its type's recent tasks before it reports progress", { percent: 0, typicalDurationMs: 30_000 }, 40_000],
  ['as a minute when nothing is known', {}, 70_000],
  ['as a second from now when it is overdue', { typicalDurationMs: 500 }, 21_000],
])('estimates the end of a task %s', (_name, facts, expected) => {
  expect(estimateCompletion({ now: 20_000, startedAt: 10_000, ...facts })).toBe(expected);
});

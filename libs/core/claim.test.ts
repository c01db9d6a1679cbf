import { expect, it } from 'vitest';
import { mayClaim } from './claim.js';
import { NEW, type Phase } from './task-state.js';

const task = { id: 'task', life: 'life', segment: 1 };
const parked: Phase = { phase: 'parked', version: '1', sequence: 20 };
const claimed: Phase = { phase: 'claimed', claim: 'c', item: 5, version: '1', worker: 'w', sequence: 21 };
const ended: Phase = { phase: 'ended', status: 'COMPLETED', sequence: 22 };

it.each([
  ['a start claims a new task', NEW, 0, 5, true],
  ['a wake-up does not claim a purged log', NEW, 20, 5, false],
  ['a wake-up claims the park that it names', parked, 20, 5, true],
  ['a wake-up for an earlier park does not claim', parked, 10, 5, false],
  ['a late start does not claim a parked task', parked, 0, 5, false],
  ['a redelivery takes over from its own claim', claimed, 20, 5, true],
  ['a second wake-up does not steal a running task', claimed, 20, 6, false],
  ['nothing claims an ended task', ended, 22, 5, false],
])('%s', (_, phase, after, itemSequence, allowed) => {
  expect(mayClaim(phase, { task, after }, itemSequence)).toBe(allowed);
});

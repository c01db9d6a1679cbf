import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { retryAfterMs } from './retry-after.js';

beforeEach(() => void vi.setSystemTime('2030-01-31T09:00:00Z'));
afterEach(() => void vi.useRealTimers());

it.each([
  ['12', 12_000],
  ['0', 0],
  [' 1.5 ', 1500],
  ['Thu, 31 Jan 2030 09:01:00 GMT', 60_000],
  ['Thursday, 31-Jan-30 09:01:00 GMT', 60_000],
  ['Thu Jan 31 09:01:00 2030', 60_000],
  ['Thu, 31 Jan 2030 08:59:00 GMT', undefined],
  ['in 2099', undefined],
  ['-3', undefined],
  ['1e9', undefined],
  ['9'.repeat(400), undefined],
  ['', undefined],
  [null, undefined],
])('reads the Retry-After %j as %s ms', (header, waitMs) => {
  expect(retryAfterMs(header)).toBe(waitMs);
});

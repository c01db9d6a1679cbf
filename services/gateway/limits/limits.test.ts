import { describe, expect, it } from 'vitest';
import { RequestRate } from './request-rate.js';
import { StreamQuota } from './stream-quota.js';

const refused = (status: number) => expect.objectContaining({ status, retryAfterSeconds: expect.any(Number) });

function granted(rate: RequestRate, owner: string, nowMs: number): number {
  let count = 0;
  expect(() => {
    for (; count < 1000; count++) rate.take(owner, nowMs);
  }).toThrow(refused(429));
  return count;
}

describe('the request rate', () => {
  it('allows a burst of two seconds, then the rate, and saves up no more than the burst', () => {
    const rate = new RequestRate(10);
    expect([0, 500, 1500, 60_000].map((nowMs) => granted(rate, 'alice', nowMs))).toEqual([20, 5, 10, 20]);
  });

  it('keeps owners apart', () => {
    const rate = new RequestRate(10);
    expect([granted(rate, 'alice', 0), granted(rate, 'bob', 0)]).toEqual([20, 20]);
  });

  it('forgets the quietest owner rather than grow without bound', () => {
    const rate = new RequestRate(1);
    granted(rate, 'alice', 0);
    for (let owner = 0; owner < 100_000; owner++) rate.take(String(owner), 0);
    expect(granted(rate, 'alice', 0)).toBe(2);
  });
});

describe('the stream quota', () => {
  it('refuses an owner at its limit with 429, and everyone at the total with 503', () => {
    const quota = new StreamQuota({ perOwner: 1, inAll: 2 });
    quota.take('alice');
    expect(() => quota.take('alice')).toThrow(refused(429));
    quota.take('bob');
    expect(() => quota.take('carol')).toThrow(refused(503));
  });

  it('takes a place back once, however often it is given', () => {
    const quota = new StreamQuota({ perOwner: 2, inAll: 9 });
    const [giveBack] = [quota.take('alice'), quota.take('alice')];
    giveBack();
    giveBack();
    quota.take('alice');
    expect(() => quota.take('alice')).toThrow(refused(429));
  });
});

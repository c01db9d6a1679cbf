import { expect, it, vi } from 'vitest';
import { Random } from '../simulation/random.js';
import { brokerInMemory } from '../simulation/real-time.js';
import { readBucket } from '../../libs/store/subject-reader.js';

it.each([
  ['a new bucket', 1, true],
  ['one that may hold a million keys', 1e6, false],
])('reads each record of any range of %s once and in order', async (_, firstSequence, inBatches) => {
  const random = new Random(1);
  const broker = brokerInMemory();
  await broker.ensureStream({ name: 'b', subjects: ['b.>'], kind: 'log', firstSequence });
  const all = await Promise.all(Array.from({ length: 2400 }, (_, key) => broker.append(`b.${key}`, 'x')));
  const gone = new Set(all.filter((_, at) => (at > 1200 && at < 2300) || random.chance(at < 100 ? 0 : 0.5)));
  await Promise.all([...gone].map((sequence) => broker.remove('b', sequence!)));
  // Every other batch meets a replica that lags.
  const read = broker.read.bind(broker);
  const batches = vi
    .spyOn(broker, 'read')
    .mockImplementation(async (...call) => (random.chance(0.5) ? [] : read(...call)));

  for (const [from, last] of [
    [0, 0],
    [0, 32],
    [0, 33],
    [5, 70],
    [90, 1150],
    [1300, 1400],
    [0, 2399],
    [2350, 2500],
  ]) {
    const [low, high] = [firstSequence + from!, firstSequence + last!];
    const found: number[] = [];
    for await (const page of readBucket(broker, 'b', low, high)) found.push(...page.map(({ sequence }) => sequence));
    expect(found).toEqual(all.filter((sequence) => sequence! >= low && sequence! <= high && !gone.has(sequence)));
  }
  expect(batches.mock.calls.length > 0).toBe(inBatches);
});

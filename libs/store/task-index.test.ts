import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { brokerInMemory } from '../../test/simulation/real-time.js';
import { Names } from './names.js';
import { TaskIndex } from './task-index.js';

/** An index in which `alice` has a batch at each of these sequences, with nothing stored between them. */
function indexWith(sequences: number[]) {
  const broker = brokerInMemory();
  const data = Buffer.from('{"v":1,"entries":[]}');
  const stored = sequences.map((sequence) => ({ subject: 'alice', sequence, at: 0, data }));
  const from = (start: number) => stored.filter(({ sequence }) => sequence >= start);
  const calls = [
    vi.spyOn(broker, 'last').mockResolvedValue(stored.at(-1)),
    vi.spyOn(broker, 'next').mockImplementation(async (_stream, _list, start) => from(start)[0]),
    vi.spyOn(broker, 'read').mockImplementation(async (_stream, _list, start, max) => from(start).slice(0, max)),
  ];
  const index = new TaskIndex(broker, new Names('test').index);
  const list = async (before?: number) => {
    const found = [];
    for await (const { sequence } of index.backwards('alice', before)) found.push(sequence);
    return found;
  };
  return { list, reads: () => calls.reduce((sum, call) => sum + call.mock.calls.length, 0) };
}

it('lists every batch once, newest first, through dense stretches and wide holes', async () => {
  const stretch = fc.tuple(fc.nat(3_000_000), fc.constantFrom(1, 2, 40, 5000), fc.nat(700));
  const property = fc.asyncProperty(
    fc.array(stretch, { maxLength: 4 }),
    fc.nat(8_000_000),
    async (stretches, before) => {
      let at = 0;
      const sequences = stretches.flatMap(([hole, gap, length]) => {
        at += hole;
        return Array.from({ length }, () => (at += gap));
      });
      const { list } = indexWith(sequences);
      expect(await list()).toEqual(sequences.toReversed());
      expect(await list(before)).toEqual(sequences.filter((sequence) => sequence < before).reverse());
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

it('reads a sparse list in far fewer requests than it has batches', async () => {
  const { list, reads } = indexWith(Array.from({ length: 200 }, (_, at) => 1 + at * 500));
  expect(await list()).toHaveLength(200);
  expect(reads()).toBeLessThan(20);
});

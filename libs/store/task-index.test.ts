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
  const starts: number[] = [];
  vi.spyOn(broker, 'last').mockResolvedValue(stored.at(-1));
  broker.next = async (_stream, _list, start) => {
    starts.push(start);
    return stored.find(({ sequence }) => sequence >= start);
  };
  const index = new TaskIndex(broker, new Names('test').index);
  const list = async (before?: number, limit = Infinity) => {
    const found = [];
    for await (const { sequence } of index.backwards('alice', before)) if (found.push(sequence) === limit) break;
    return found;
  };
  return { list, starts };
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

it.each([1, 7, 500, 5000])('reads little more than one page of a list with a batch every %i sequences', async (gap) => {
  const { list, starts } = indexWith(Array.from({ length: 2000 }, (_, at) => 1 + at * gap));
  const page = await list(1500 * gap, 50);
  expect(page).toHaveLength(50);
  expect(starts.length).toBeLessThan(125);
  expect(Math.min(...starts)).toBeGreaterThan(1400 * gap);
});

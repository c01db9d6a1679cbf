import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ExecutorError } from '../executor-error.js';
import { parseUpdate } from '../update.js';
import { readNdjson } from './ndjson.js';

const runs = { seed: 20_261, numRuns: 300 };
const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function* cut(bytes: Uint8Array, sizes: number[]) {
  for (let at = 0, index = 0; at < bytes.length; index++)
    yield bytes.subarray(at, (at += sizes[index % sizes.length]!));
}

async function read(chunks: Iterable<Uint8Array>, maxLineBytes = 1_000_000) {
  const values = [];
  try {
    for await (const value of readNdjson(Readable.from(chunks, { highWaterMark: 1 }), maxLineBytes)) values.push(value);
    return { values };
  } catch (error) {
    if (!(error instanceof ExecutorError)) throw error;
    return { values, fault: error.message };
  }
}

it('reads the same values however the bytes are cut and the lines end', async () => {
  const line = fc.tuple(fc.json({ stringUnit: 'binary' }), fc.constantFrom('\n', '\r\n', '\n\n', '\n \r\n'));
  await fc.assert(
    fc.asyncProperty(fc.array(line), chunkSizes, fc.boolean(), fc.boolean(), async (lines, sizes, bom, bareEnd) => {
      const text = (bom ? '\uFEFF' : '') + lines.flat().join('');
      const bytes = Buffer.from(bareEnd ? text.trimEnd() : text);
      expect(await read(cut(bytes, sizes))).toEqual({ values: lines.map(([json]) => JSON.parse(json)) });
    }),
    runs,
  );
});

it('meets damaged bytes with an error of its own, the same however they are cut', async () => {
  const intact = Buffer.from(
    '{"kind":"output","text":"é👋"}\n\n{"kind":"progress","progress":5}\n{"kind":"completed"}\n',
  );
  const damage = fc.array(fc.tuple(fc.nat(intact.length - 1), fc.nat(255)), { maxLength: 4 });
  let refused = 0;
  await fc.assert(
    fc.asyncProperty(damage, chunkSizes, fc.integer({ min: 20, max: 80 }), async (changes, sizes, maxLineBytes) => {
      const bytes = Buffer.from(intact);
      for (const [at, byte] of changes) bytes[at] = byte;
      const whole = await read([bytes], maxLineBytes);
      expect(await read(cut(bytes, sizes), maxLineBytes)).toEqual(whole);
      for (const value of whole.values) {
        try {
          parseUpdate(value);
        } catch (error) {
          expect(error).toBeInstanceOf(ExecutorError);
          refused++;
        }
      }
    }),
    runs,
  );
  expect(refused).toBeGreaterThan(0);
});

it('takes a line of exactly the limit, and refuses one byte more', async () => {
  expect(await read([Buffer.from('1234\n12345\n')], 4)).toEqual({
    values: [1234],
    fault: expect.stringMatching(/^Line 2 .* longer than 4 bytes \(maxLineBytes\)/),
  });
});

it('gives up on a line that never ends', async () => {
  function* endless() {
    for (;;) yield Buffer.alloc(100, 'x');
  }
  expect((await read(endless(), 1024)).fault).toContain('longer than 1 KiB');
});

it('refuses UTF-16 by name rather than passing on wrong text', async () => {
  expect((await read([Buffer.from('\uFEFF"é"\n', 'utf16le')])).fault).toContain('not JSON in UTF-8');
});
